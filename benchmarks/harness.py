"""What the benchmarks share: running the product and the yardsticks, and holding a figure to its target."""

import contextlib
import importlib.util
import json
import math
import os
import re
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil
import tomli_w

COMMAND = [sys.executable, "-P", "-m", "apportion.cli"]
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package is compiled
ONE_THREAD = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
TIMEOUT_SECONDS = 900

ONE_SERVER = {
    "algorithm": "aimd",
    "parameters": {"increase": 0.01, "decrease": 0.85, "normalization": 1 / 35},
}
COST = "a/2 * cpu^2 + b/4 * cpu^4"
"""With these, a scenario is `cloud` with its first resource alone."""


@dataclass
class Line:
    what: str
    value: float  # NaN if its yardstick is not installed
    unit: str = "×"
    at_most: float = math.inf
    at_least: float = -math.inf
    detail: str = ""

    @property
    def is_missed(self) -> bool:
        return self.value > self.at_most or self.value < self.at_least

    @property
    def cells(self) -> list[str]:
        """What was measured, the result, the target and the details."""
        if math.isnan(self.value):
            return [self.what, "not measured", "", self.detail or "its yardstick is not installed"]
        target = f"≤ {self.at_most:g}" if self.at_most < math.inf else f"≥ {self.at_least:g}"
        verdict = "" if "inf" in target else f"{target}, {'MISSED' if self.is_missed else 'met'}"
        digits = 2 if isinstance(self.value, float) and self.value < 100 else 0
        space = "" if self.unit in ("×", "%") else " "
        return [self.what, f"{self.value:,.{digits}f}{space}{self.unit}", verdict, self.detail]

    def __str__(self) -> str:
        return "{:<62}{:>13}  {:<15}{}".format(*self.cells).rstrip()


def in_turns(turns: int, **measures: Callable[[], float]) -> dict[str, list[float]]:
    """Each is measured once in every turn, so that a slow spell of the machine strikes all alike."""
    figures: dict[str, list[float]] = {name: [] for name in measures}
    for _ in range(turns):
        for name, measure in measures.items():
            figures[name].append(measure())
    return figures


def compare(what: str, over: list[float], under: list[float], unit: str, **target: float) -> Line:
    """The median of the turns' ratios."""
    ratios = [top / bottom for top, bottom in zip(over, under, strict=True)]
    if any(map(math.isnan, ratios)):
        return Line(what, math.nan)
    detail = f"{_rounded(over)} against {_rounded(under)} {unit}"
    if len(ratios) > 1:
        detail += f"; turns from {min(ratios):.2f} to {max(ratios):.2f}×"
    return Line(what, statistics.median(ratios), detail=detail, **target)


def _rounded(figures: list[float]) -> str:
    """Their median, to three digits."""
    return f"{float(f'{statistics.median(figures):.3g}'):,g}"


def yardstick(name: str, *arguments: object, needs: str = "numpy") -> float:
    """The figure that it prints on a line of its own."""
    if importlib.util.find_spec(needs) is None:
        return math.nan
    command = [sys.executable, Path(__file__).with_name("yardsticks") / f"{name}.py", *map(str, arguments)]
    done = subprocess.run(command, stdout=subprocess.PIPE, check=True, timeout=TIMEOUT_SECONDS, env=ONE_THREAD)
    return float(re.findall(rb"(?m)^[\d.e+-]+$", done.stdout)[-1])


@contextlib.contextmanager
def scenario_file(document: dict[str, Any], **tables: str) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        for name, text in tables.items():
            Path(folder, f"{name}.csv").write_text(text, encoding="utf-8")
        (path := Path(folder, "case.toml")).write_text(tomli_w.dumps(document), encoding="utf-8")
        yield path


def tenants(agents: int) -> contextlib.AbstractContextManager[Path]:
    """So many agents on one server, each with a row and a cost of its own, in the ranges of `cloud`."""
    rows = "".join(f"t{i},{1 + i * 7 % 2400 / 100},{1 + i * 13 % 900 / 100}\n" for i in range(agents))
    servers = [{"name": "pool", "capacity": {"cpu": agents / 4}}]
    document = ONE_SERVER | {"servers": servers, "agents": [{"table": "tenants.csv", "cost": COST}]}
    return scenario_file(document, tenants=f"name,a,b\n{rows}")


def run(*arguments: object, watch: Callable[[psutil.Process], None] | None = None, every: float = 0.1) -> Any:
    """The summary of `apportion run`. While that lasts, `watch` is given the launcher `every` so many seconds."""
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as errors:
        command = [*COMMAND, "run", *map(str, arguments), "--out", folder, "--json"]
        with subprocess.Popen(command, stdout=out, stderr=errors) as launcher:
            while watch and launcher.poll() is None:
                with contextlib.suppress(psutil.NoSuchProcess, subprocess.TimeoutExpired):
                    watch(psutil.Process(launcher.pid))
                    launcher.wait(every)
        out.seek(0)
        errors.seek(0)
        if launcher.returncode or (summary := json.load(out))["lost"]:
            raise RuntimeError(f"the run failed, or lost an agent: {errors.read().decode()}")
        return summary


def round_seconds(*arguments: object) -> float:
    summary = run(*arguments)
    return summary["seconds"]["run"] / summary["rounds"]


class PeakMemory:
    """In MB of proportional set size, which divides each shared page among the processes that share it."""

    def __init__(self) -> None:
        self.of_roles = self.of_all = 0.0

    def __call__(self, launcher: psutil.Process) -> None:
        roles = sum(map(self._megabytes, launcher.children(recursive=True)))
        self.of_roles, self.of_all = max(self.of_roles, roles), max(self.of_all, roles + self._megabytes(launcher))

    @staticmethod
    def _megabytes(process: psutil.Process) -> float:
        with contextlib.suppress(psutil.NoSuchProcess):
            return process.memory_full_info().pss / 1e6
        return 0.0


def server_seconds(path: Path, rounds: int, *arguments: object) -> float:
    """The processor time that the server of `tenants` takes for a round, with its start spread over the rounds."""
    servers: list[psutil.Process] = []
    readings = []

    def read(launcher: psutil.Process) -> None:
        servers[:] = servers or [child for child in launcher.children(recursive=True) if child.name() == "pool"]
        with contextlib.suppress(psutil.NoSuchProcess):
            readings.extend(sum(server.cpu_times()[:2]) for server in servers)

    run(path, "--rounds", rounds, *arguments, watch=read, every=0.05)
    return readings[-1] / rounds
