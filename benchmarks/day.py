"""A made-up day of 83 cars in the simulator, against the first release on the same log.

Each version imports the log with its own defaults, as a user would. The release is taken from the repository's history.
"""

import io
import json
import math
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path
from time import perf_counter

from charging import made_up_log
from harness import COMMAND, ONE_THREAD, TIMEOUT_SECONDS, Line, compare, in_turns

RELEASE = "e6577ba"
CARS, KILOWATTS = 83, 40
RELEASED_COMMAND = [sys.executable, "-m", "apportion.deploy"]  # which finds the package in the current folder first


def extract_release(folder):
    """Returns whether the history has it."""
    archive = subprocess.run(
        ["git", "archive", RELEASE], cwd=Path(__file__).parents[1], capture_output=True, check=False
    )
    if archive.returncode == 0:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder / "apportion", filter="data")
        (folder / "apportion" / "__init__.py").touch()
    return archive.returncode == 0


def measure():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def call(command, *arguments):
            words = [*command, *map(str, arguments)]
            return subprocess.run(
                words, cwd=folder, env=ONE_THREAD, capture_output=True, check=True, timeout=TIMEOUT_SECONDS
            ).stdout

        def seconds(command, scenario):
            """Those of the simulation, and those of the whole command."""
            began_at = perf_counter()
            summary = json.loads(call(command, "run", scenario, "--sim", "--json"))
            return sum(summary["seconds"].values()), perf_counter() - began_at

        if not extract_release(folder):
            yield Line("the release's time, against ours", math.nan, detail=f"the git history lacks {RELEASE}")
            return
        (folder / "log.csv").write_text(made_up_log(CARS, days=1), encoding="utf-8")
        for command, scenario in (RELEASED_COMMAND, "released.toml"), (COMMAND, "ours.toml"):
            call(
                command, "import", "charging", "log.csv", "--day", "2026-03-01", "--capacity", KILOWATTS, "-o", scenario
            )
        turns = in_turns(
            3,
            released=lambda: seconds(RELEASED_COMMAND, "released.toml"),
            ours=lambda: seconds(COMMAND, "ours.toml"),
            ours_on_theirs=lambda: seconds(COMMAND, "released.toml"),
        )
    simulation, whole = ({who: [each[part] for each in turns[who]] for who in turns} for part in (0, 1))
    yield compare(
        "the release's time to simulate the day, against ours",
        simulation["released"],
        simulation["ours"],
        "s",
        at_least=10,
    )
    yield compare("the same for the whole command, with its start and report", whole["released"], whole["ours"], "s")
    yield compare(
        "time to simulate, when both run the release's scenario file",
        simulation["released"],
        simulation["ours_on_theirs"],
        "s",
    )
