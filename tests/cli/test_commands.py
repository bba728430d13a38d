import asyncio
import json
import os
import pty
import subprocess
import sys
from pathlib import Path

import pytest

from apportion.deploy import InputError, load, run

from support import COMMAND, TESTS, apportion, rows, share, simulate


def test_list_names_every_scenario_and_algorithm():
    catalog = json.loads(apportion("list", "--json").stdout)
    names = {each["name"] for kind in catalog.values() for each in kind}
    assert {"cloud", "parking", "tandem", "shifts", "workshop", "aimd", "omega", "one-bit-price", "delay-rate"} <= names
    assert names <= set(apportion("list").stdout.split())


def test_new_copies_a_scenario_with_its_tables_and_never_overwrites():
    apportion("new", "cloud", "mine")
    assert "42.69406" in apportion("solve", "mine/cloud.toml").stdout
    Path("mine/tenants.csv").write_text("edited")
    assert "already exists" in apportion("new", "cloud", "mine", status=2).stderr
    assert Path("mine/tenants.csv").read_text() == "edited"


def test_the_closing_table_has_distance_use_bits_bytes_and_the_folder():
    lines = apportion("run", "cloud", "--sim", "--rounds", 100, "--out", "here").stdout.splitlines()
    cells = {line.split()[0]: line.split()[1:] for line in lines if line.strip()}
    assert cells["Outcome"] == ["not", "converged"]
    assert f"{json.loads(Path('here/summary.json').read_text())['error']:.1%}" in cells["From"]
    assert cells["cpu-pool"][:2] == ["cpu", "15"]
    assert cells["signal"][:3] == ["capacity", "6,202", "200"]
    assert lines[-1].startswith("Results are in here.")


def test_a_terminal_gets_a_progress_bar():
    ours, theirs = pty.openpty()
    command = [*COMMAND, "run", "cloud", "--sim", "--rounds", "2000"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=theirs, env={"TERM": "xterm", "PYTHONUTF8": "1"}):
        os.close(theirs)
        shown = b""
        with os.fdopen(ours, "rb", buffering=0) as terminal, pytest.raises(OSError, match="Input/output"):  # noqa: PT012
            while True:
                shown += terminal.read(4096)
    assert "round 2,000 of 2,000" in shown.decode()
    assert "━" in shown.decode()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["run", "cloud", "--set", "servers.0.capacity.cpu=-1", "--json"], "cloud: servers[0].capacity.cpu: must be"),
        (["run", "cloud", "--set", "rounds"], "needs the form KEY=VALUE"),
        (["run", "cloud", "--processes", "0"], "--processes must be from 1"),
        (["run", "tandem", "--speed", "nan"], "speed: must be a finite number"),
        (["run", "cloud", "--out", os.devnull], "cannot be written"),
        (["solve", "cloud", "--algorithm", "delay-rate"], "servers[0].capacity: unknown key"),
        (["import", "matpwer", "case.m", "-o", "x.toml"], 'Did you mean "matpower"?'),
        (["new", "clod"], 'Did you mean "cloud"?'),
    ],
)
def test_bad_input_exits_with_2_and_leaves_nothing(arguments, words):
    done = apportion(*arguments, status=2)
    assert (words in done.stderr, done.stdout, list(Path().iterdir())) == (True, "", [])


def test_names_stay_text_in_the_terminal_and_the_csv_files():
    scenario = share([{"name": name, "cost": "x^2"} for name in ("=1+1", "[/bold]", "../up")])
    assert "[/bold]" in apportion("solve", scenario).stdout
    apportion("run", scenario, "--out", "out", "--set", "name=[red]:smile:")
    for file, column in (("allocation.csv", "name"), ("agent_series.csv", "agent")):
        assert {row[column] for row in rows(Path("out", file))} == {"'=1+1", "[/bold]", "../up"}


def test_a_terminal_that_knows_only_ascii_gets_names_spelled_out():
    scenario = share([{"name": "Zoë", "cost": "x^2"}])
    assert "Zo\\xeb" in apportion("solve", scenario, env={"PYTHONIOENCODING": "ascii"}).stdout


def test_a_run_folder_repeats_its_run():
    first = simulate("cloud", {"servers.0.capacity.cpu": 9}, algorithm="omega", rounds=50, seed=5)
    files = {"scenario.toml", "tenants.csv", "summary.json", "allocation.csv", "links.csv", "report.html", "logs"}
    files.add("last_rounds.csv")
    assert {path.name for path in first.folder.iterdir()} == files | {
        f"{kind}series.csv" for kind in ("", "agent_", "server_")
    }
    again = simulate(first.folder.rename("moved"))
    assert (again.allocation == first.allocation).all()
    assert (again.summary["scenario"], again.summary["traffic"]) == ("cloud", first.summary["traffic"])


def test_results_are_never_overwritten():
    scenario = load("cloud", rounds=5)
    before = (run(scenario, sim=True, out="out").folder / "summary.json").read_bytes()
    with pytest.raises(InputError, match="already holds results"):
        run(scenario, sim=True, out="out")
    assert Path("out/summary.json").read_bytes() == before


@pytest.mark.parametrize("folder", sorted(TESTS.glob("stored/*/*")), ids=lambda path: f"{path.parent.name}/{path.name}")
def test_a_stored_run_folder_still_opens_and_poses_the_same_problem(folder):
    stored = json.loads((folder / "summary.json").read_text())
    summary = simulate(folder).summary
    assert stored.keys() <= summary.keys()
    assert summary["optimal_objective"] == pytest.approx(stored["optimal_objective"])


def test_run_works_inside_a_running_event_loop():
    async def notebook_cell():
        return run(load(share(["x^2", "2 * x^2"], rounds=60)))

    assert asyncio.run(notebook_cell()).allocation.ravel() == pytest.approx([4, 2], rel=1e-4)


def test_a_script_needs_no_main_guard_and_no_uvloop():
    Path("uvloop.py").write_text("raise ImportError")
    Path("script.py").write_text(
        "from apportion.deploy import load, run\nprint(run(load('tandem', duration=2)).summary['status'])"
    )
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, env={"PYTHONPATH": str(Path.cwd())})
    assert done.stdout == b"finished\n"
