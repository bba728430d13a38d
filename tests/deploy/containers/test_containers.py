"""Real containers. Set `APPORTION_BASE` and `APPORTION_WHEELS` on a machine that has no image registry."""

import json
import secrets
import subprocess
from pathlib import Path

import numpy as np
import pytest
import yaml

from limits import feeders
from support import TESTS, apportion, buffers, placement, rows, saved_position, share, simulate, table, until

pytestmark = pytest.mark.containers

LONG = 900  # seconds, for building the image


def call(*command, status=0, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=LONG, **options)
    assert status is None or done.returncode == status, done.stdout + done.stderr
    return done


class Project:
    def __init__(self, command, scenario, *options):
        self.folder = Path(f"apportion-test-{secrets.token_hex(4)}").absolute()
        self._command = command
        apportion("compose", scenario, "--out", self.folder, *options)

    def compose(self, *arguments, **options):
        return call(*self._command, *arguments, cwd=self.folder, **options)

    def container(self, service):
        return self.compose("ps", "--all", "--quiet", service).stdout.strip()

    def script(self, status=0):
        printed = call("sh", self.folder / "run.sh", status=status).stdout
        assert printed.splitlines()[-1] == f"Results are in {next(self.folder.glob('runs/*'))}"
        assert self.compose("ps", "--all", "--quiet").stdout.strip() == ""
        return self.summary()

    def summary(self):
        (file,) = self.folder.glob("runs/*/summary.json")
        return json.loads(file.read_text())


@pytest.fixture
def project(compose_command):
    made = []
    yield lambda *arguments: made.append(Project(compose_command, *arguments)) or made[-1]
    for each in made:
        each.compose("down", "--timeout", "1")


def await_progress(observer):
    until(lambda: " sent" in call("docker", "logs", observer).stderr)


def test_cloud_gives_the_simulators_allocation_and_a_local_runs_folder(project):
    cloud = project("cloud", "--processes", 2, "--rounds", 300, "--seed", 5, "--set", "patience=20")
    summary, simulated = cloud.script(), simulate("cloud", rounds=300, seed=5)
    assert np.abs(table(summary["allocation"]) - simulated.allocation).max() <= 1e-9
    assert (summary["secure"], summary["processes"]) == (True, 5)
    assert {file.name for file in cloud.folder.glob("runs/*/*")} == {file.name for file in simulated.folder.iterdir()}


def test_plain_up_builds_one_image_and_takes_any_name(each_compose):
    """The test uses its own plug-in, so that the image does not exist yet."""
    Path("rule.py").write_text(f"# {secrets.token_hex()}\n{(TESTS.parent / 'examples' / 'dual_ascent.py').read_text()}")
    file = share(
        [{"name": name, "cost": "x^2"} for name in ("y", "no")], algorithm="rule:DualAscent", rounds=50, patience=20
    )
    run = Project(each_compose, file)
    image = yaml.safe_load((run.folder / "compose.yaml").read_text())["services"]["y"]["image"]
    try:
        printed = run.compose("up").stdout
        (folder,) = run.folder.glob("runs/*")
        assert f"Results are in {folder}" in printed
        assert (table(run.summary()["allocation"]) == simulate(file).allocation).all()
        assert (
            call("docker", "run", "--rm", "--network=none", "--entrypoint=find", image, "/build", status=1).stdout == ""
        )
    finally:
        run.compose("down", "--timeout", "1")
        call("docker", "rmi", image, status=None)


def test_tandem_gives_the_papers_rates_and_up_ends_by_itself(project):
    tandem = project("tandem", "--speed", 3, "--duration", 45)
    tandem.compose("up", "--exit-code-from", "observer")
    assert table(tandem.summary()["allocation"])[:, 0] == pytest.approx([16.667, 33.333, 33.333], rel=0.03)


@pytest.mark.parametrize(
    "arguments",
    [
        lambda: [placement(["log(x)", "2 * log(x)"], [{"x": 1}, {"x": 2}], rounds=40, speed=20), "--processes", 1],
        lambda: ["parallel", "--duration", 200, "--speed", 60, "--set", "parameters.max_delay=0.75"],
        lambda: [buffers([2, 4], [0.8, 0.2], duration=3000, speed=1000)],
    ],
    ids=["placement", "routing", "buffers"],
)
def test_each_other_problem_finishes(arguments, project):
    summary = project(*arguments()).script()
    assert (summary["status"], summary["lost"], summary["objective"] is None) == ("finished", [], False)


def test_a_failed_run_ends_with_its_status(project):
    summary = project(share(["-sqrt(6.5 - x)"], algorithm="aimd", parameters={"increase": 50})).script(status=1)
    assert 'agent "a"' in summary["failure"]


def test_the_run_outlives_a_killed_control_unit_and_an_agent_cut_off_and_stop_keeps_the_results(project):
    run = project(
        share(["x^2", "2 * x^2", "2 * x^2"], rounds=10**6, patience=2),
        "--set",
        "rounds=5000",
        "--clock",
        "wall",
        "--speed",
        10,
    )
    run.compose("up", "--detach", "a", "b", "c")  # before anything that they dial exists
    run.compose("up", "--detach")
    observer, unit, agent = map(run.container, ("observer", "control-unit", "a"))
    await_progress(observer)
    (inspected,) = json.loads(call("docker", "inspect", agent).stdout)
    ((network, link),) = inspected["NetworkSettings"]["Networks"].items()
    assert call("docker", "exec", agent, "id", "-u").stdout.strip() != "0"
    assert "Read-only" in call("docker", "exec", agent, "touch", "/tmp/file", status=1).stderr

    def await_lines(more):
        """The observer prints a line every five seconds."""
        lines = lambda: call("docker", "logs", observer).stderr.count(" sent")  # noqa: E731
        wanted = lines() + more
        until(lambda: lines() >= wanted)

    # Each then takes the other's address.
    call("docker", "kill", unit)
    call("docker", "network", "disconnect", network, agent)
    await_lines(2)
    before = [link["IPAddress"]]
    steps = [("docker", "start", unit), ("docker", "network", "connect", "--alias", "a", network, agent)]
    for step in steps:
        call(*step)
    address = call("docker", "inspect", "--format", "{{range .NetworkSettings.Networks}}{{.IPAddress}}{{end}}", agent)
    assert address.stdout.strip() not in before
    await_lines(5)
    run.compose("stop")

    summary = run.summary()
    assert call("docker", "wait", observer).stdout.strip() == "130"
    assert {(fault["kind"], *fault["names"]) for fault in summary["faults"] if fault["back_at"]} >= {
        ("crash", "control-unit"),
        ("silence", "a"),
    }
    silent = {name for fault in summary["faults"] if fault["kind"] == "silence" for name in fault["names"]}
    assert silent <= {"a", "control-unit"}
    assert (summary["status"], summary["lost"]) == ("interrupted", [])
    assert table(summary["allocation"])[:, 0] == pytest.approx([3, 1.5, 1.5], rel=0.02)


def test_under_safe_price_a_branch_whose_link_is_cut_falls_back_and_no_limit_is_exceeded(project):
    file = feeders(rounds=2000, clock="wall", speed=10, parameters={"lease": 10})
    run = project(file, "--set", "servers.site.schedule=[]", "--set", "agents.a.fallback=1")
    run.compose("up", "--detach")
    (folder,) = until(lambda: list(run.folder.glob("runs/*")))
    (inspected,) = json.loads(call("docker", "inspect", north := run.container("north")).stdout)
    (network,) = inspected["NetworkSettings"]["Networks"]
    for step, rounds in (([], 30), (["disconnect"], 100), (["connect", "--alias", "north"], 200)):
        if step:
            call("docker", "network", *step, network, north)
        target = max(saved_position(folder), 0) + rounds
        until(lambda target=target: saved_position(folder) > target)
    run.compose("stop")
    summary, series = run.summary(), rows(folder / "agent_series.csv")
    assert (summary["overshoot"], summary["error"] < 1e-3) == (0, True)
    assert summary["servers"]["south"]["peak"]["power"] == pytest.approx(40, rel=1e-3)  # it had 30 before the cut
    assert any(row["agent"] == "a" and int(row["round"]) > 30 and float(row["value"]) == 1 for row in series)


def test_the_nodes_of_a_killed_observer_stay_ended_and_report_finishes_its_folder(project):
    run = project(share(["x^2", "2 * x^2"], rounds=10**6, clock="wall", speed=10))
    for path in run.folder.glob("settings/*.toml"):
        path.write_text(path.read_text().replace("orphan_seconds = 65.0", "orphan_seconds = 2.0"))
    run.compose("up", "--detach")
    (folder,) = until(lambda: list(run.folder.glob("runs/*")))
    until(lambda: saved_position(folder) > 80)
    apportion("report", folder, status=2)
    call("docker", "kill", observer := run.container("observer"))
    nodes = [run.container(name) for name in ("control-unit", "x-pool", "a", "b")]
    call("docker", "wait", observer, *nodes)
    states = call("docker", "inspect", "--format", "{{.State.Status}} {{.RestartCount}}", *nodes).stdout
    assert states.splitlines() == ["exited 0"] * 4
    apportion("report", folder)
    summary = run.summary()
    assert (summary["status"], summary["rounds"] > 80, summary["secure"]) == ("interrupted", True, True)
    assert table(summary["allocation"])[:, 0] == pytest.approx([4, 2], rel=0.01)


def test_a_planned_crash_is_restarted_by_the_engine(project):
    file = share(
        ["x^2", "2 * x^2"],
        rounds=150,
        patience=20,
        faults={"crash": [{"name": "control-unit", "at": 40, "back_at": 60}]},
    )
    summary = project(file, "--processes", 1).script()
    assert summary["faults"][0]["back_at"] == 60
    assert np.abs(table(summary["allocation"]) - simulate(file).allocation).max() <= 1e-9


def test_docker_accepts_the_stack(compose_command):
    apportion("compose", "cloud", "--swarm", "--processes", 2, "--out", "stack")
    assert "endpoint_mode: dnsrr" in call("docker", "stack", "config", "--compose-file", "stack/compose.yaml").stdout
