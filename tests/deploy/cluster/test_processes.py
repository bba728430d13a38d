"""The local cluster as the operating system sees it, and what happens when its processes are killed or paused."""

import contextlib
import json
import os
import resource
import signal
import socket
import struct
import sys
from pathlib import Path

import psutil
import pytest

from support import apportion, finish, flow, rows, share, simulate, table, until

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="these read /proc")

ENDLESS = 10**7


def under_way(count):
    """The run's processes by name, once they are exchanging messages."""
    log = Path("out/logs/processes.log")
    until(lambda: log.exists() and log.read_text().count("\n") == count)
    processes = {line.split()[1]: psutil.Process(int(line.split()[0])) for line in log.read_text().splitlines()}
    agent = processes["a"]
    until(lambda: agent.io_counters().write_count > 80)  # each message that it sends signals ZeroMQ's own thread
    return processes


def alive(processes):
    living = []
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            living += [process] if process.status() != psutil.STATUS_ZOMBIE else []
    return living


def memory_of(process):
    with Path(f"/proc/{process.pid}/mem").open("rb", buffering=0) as memory:
        for line in Path(f"/proc/{process.pid}/maps").read_text().splitlines():
            span, rights = line.split()[:2]
            if rights.startswith("rw"):
                start, end = (int(address, 16) for address in span.split("-"))
                yield os.pread(memory.fileno(), end - start, start)


def test_no_process_holds_anothers_cost_and_no_agent_listens(launch):
    secrets = {"a": 1234.56789012, "b": 8765.43210987}
    launcher = launch(
        "run", share([f"{c} * x^2" for c in secrets.values()], algorithm="aimd", rounds=ENDLESS), "--out", "out"
    )
    processes = under_way(4)
    processes["fork server"] = processes["a"].parent()

    def holds(process, secret):
        spellings = (repr(secret).encode(), struct.pack("<d", secret), struct.pack(">d", secret))
        return any(spelling in region for region in memory_of(process) for spelling in spellings)

    def listens_on(process):
        return {each.laddr.ip for each in process.net_connections() if each.status == psutil.CONN_LISTEN}

    assert {name: listens_on(process) for name, process in processes.items() if listens_on(process)} == {
        "x-pool": {"127.0.0.1"},
        "control-unit": {"127.0.0.1"},
    }
    assert listens_on(psutil.Process(launcher.pid)) == {"127.0.0.1"}
    libraries = Path(f"/proc/{processes['a'].pid}/maps").read_text()
    assert [name for name in ("uvloop", "/scipy/", "pydantic") if name in libraries] == ["uvloop"]
    held = {name: [owner for owner, c in secrets.items() if holds(process, c)] for name, process in processes.items()}
    assert held == {"a": ["a"], "b": ["b"], "x-pool": [], "control-unit": [], "fork server": []}


@pytest.mark.parametrize("clock", ["lockstep", "wall"])
@pytest.mark.parametrize(("harm", "cause"), [(signal.SIGKILL, "signal 9"), (signal.SIGSTOP, "stopped answering")])
@pytest.mark.realtime
def test_the_others_carry_on_without_an_agent(harm, cause, clock, launch):
    timing = {"clock": "wall", "speed": 25, "rounds": 200} if clock == "wall" else {"rounds": 600}
    scenario = share(["x^2 + y^2", "2 * (x^2 + y^2)", "x^2 + y^2"], {"x": 6, "y": 3}, patience=1, **timing)
    launcher = launch("run", scenario, "--out", "out", "--json")
    processes = under_way(6)
    processes["c"].send_signal(harm)
    summary = finish(launcher)
    assert (summary["status"], [loss["name"] for loss in summary["lost"]]) == ("finished", ["c"])
    assert cause in summary["lost"][0]["cause"]
    assert any('lost "c"' in warning for warning in summary["warnings"])
    assert [summary["allocation"][name]["x"] for name in "abc"] == pytest.approx([4, 2, 0], abs=0.05)
    assert alive(processes.values()) == []


@pytest.mark.realtime
def test_a_flow_carries_on_without_an_agent(launch):
    launcher = launch("run", flow([{"route": "s"}] * 2, {"s": 50}, duration=80, speed=8), "--out", "out", "--json")
    under_way(3)["b"].kill()
    summary = finish(launcher)
    assert [loss["name"] for loss in summary["lost"]] == ["b"]
    assert summary["allocation"]["a"]["rate"] == pytest.approx(50, rel=0.05)


@pytest.mark.parametrize(
    ("name", "harm"), [("x-pool", signal.SIGKILL), ("control-unit", signal.SIGKILL), ("control-unit", signal.SIGSTOP)]
)
def test_losing_a_server_or_the_control_unit_fails_the_run_by_name(name, harm, launch):
    launcher = launch("run", share(["x^2"], rounds=ENDLESS, patience=0.5), "--out", "out", "--json")
    processes = under_way(3)
    processes[name].send_signal(harm)
    summary = finish(launcher, status=1)
    assert (summary["status"], f'"{name}"' in summary["failure"]) == ("failed", True)
    assert alive(processes.values()) == []


@pytest.mark.parametrize("stuck", [False, True], ids=["all answer", "one is stuck"])
def test_ctrl_c_keeps_the_results_so_far(stuck, launch):
    launcher = launch("run", share(["x^2", "2 * x^2"], rounds=ENDLESS, patience=1), "--out", "out", "--json")
    processes = under_way(4)
    until(lambda: processes["a"].io_counters().write_count > 300)
    if stuck:
        processes["b"].suspend()
    os.killpg(launcher.pid, signal.SIGINT)
    summary = finish(launcher, status=130)
    assert (summary["status"], 60 < summary["rounds"] < ENDLESS) == ("interrupted", True)
    assert summary["allocation"]["a"]["x"] == pytest.approx(4, rel=1e-3)
    assert summary == json.loads(Path("out/summary.json").read_text())
    assert len(rows("out/allocation.csv")) == 2
    assert alive(processes.values()) == []


def test_ctrl_c_keeps_the_simulators_results(launch):
    launcher = launch("run", "tandem", "--sim", "--duration", 1e7, "--out", "out", "--json")
    assert "time" in launcher.stderr.readline()
    launcher.send_signal(signal.SIGINT)
    summary = finish(launcher, status=130)
    assert summary["status"] == "interrupted"
    assert summary["allocation"]["agent-1"]["rate"] == pytest.approx(16.667, rel=0.03)


@pytest.mark.parametrize("fork_server_first", [False, True])
def test_no_process_outlives_a_launcher_killed_with_sigkill(fork_server_first, launch):
    launcher = launch("run", share(["x^2", "2 * x^2"], rounds=ENDLESS), "--out", "out")
    processes = under_way(4)
    everyone = psutil.Process(launcher.pid).children(recursive=True)
    if fork_server_first:
        processes["a"].parent().kill()
    else:
        processes["b"].suspend()
    launcher.kill()
    assert len(everyone) == 5
    until(lambda: not alive(everyone))


def test_two_runs_at_once_do_not_collide(launch):
    scenario = share(["x^2", "2 * x^2"], rounds=300)
    launchers = [launch("run", scenario, "--json", "--set", f"servers.0.capacity.x={c}") for c in (6, 12)]
    assert [finish(each)["allocation"]["a"]["x"] for each in launchers] == pytest.approx([4, 8], rel=1e-5)
    assert len(list(Path("runs").glob("*/summary.json"))) == 2


def test_a_port_in_use_is_named_before_any_process_starts():
    with socket.create_server(("127.0.0.1", 0)) as squatter:
        port = squatter.getsockname()[1]
        summary = json.loads(apportion("run", "tandem", "--port", port, "--json", status=1).stdout)
    assert (f"port {port}: Address already in use" in summary["failure"], summary["processes"]) == (True, 0)


@pytest.mark.parametrize(
    ("sabotage", "failure"),
    [
        ("os._exit(3)", 'the process of "control-unit" failed to start'),
        ("os.register_at_fork(after_in_child=lambda: os._exit(3))", "failed to start: it exited with status 3"),
    ],
)
def test_a_process_that_fails_to_start_is_named(sabotage, failure, launch):
    Path("sitecustomize.py").write_text(
        f"import os, sys\nif 'apportion.deploy.cluster.node.fork_server' in sys.orig_argv: {sabotage}"
    )
    summary = finish(launch("run", share(["x^2"]), "--json", env={"PYTHONPATH": str(Path.cwd())}), status=1)
    assert failure in summary["failure"]


def test_the_limit_on_open_files_is_raised_or_the_run_is_refused():
    def limited(soft, hard):
        return lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))

    assert "open files" in apportion("run", "cloud", status=2, preexec_fn=limited(64, 64)).stderr
    assert not Path("runs").exists()
    assert "63 processes" in apportion("run", "cloud", "--rounds", 5, preexec_fn=limited(64, 1024)).stdout
    with contextlib.ExitStack() as stack:  # the files that are open already count too
        held = [stack.enter_context(Path(os.devnull).open()).fileno() for _ in range(200)]
        assert "open files" in apportion("run", "cloud", status=2, preexec_fn=limited(300, 300), pass_fds=held).stderr


def test_nodes_can_start_as_fresh_interpreters_as_on_macos(launch):
    file = share(["x^2", "2 * x^2"], rounds=20)
    summary = finish(launch("run", file, "--json", env={"APPORTION_FRESH_INTERPRETERS": "1"}))
    assert (table(summary["allocation"]) == simulate(file).allocation).all()


@pytest.mark.realtime
@pytest.mark.parametrize("name", ["control-unit", "x-pool", "a"])
def test_in_lock_step_a_node_that_is_killed_and_started_again_rejoins(name, launch):
    scenario = share(["x^2 + y^2", "2 * (x^2 + y^2)"], {"x": 6, "y": 3}, rounds=1200, patience=2)
    launcher = launch("run", scenario, "--nodes", "nodes", "--json")
    assert "apportion node" in launcher.stderr.readline()
    nodes = {path.stem: launch("node", path) for path in Path("nodes").glob("*.toml")}
    until(lambda: psutil.Process(nodes["b"].pid).io_counters().write_count > 900)
    nodes[name].kill()
    launch("node", f"nodes/{name}.toml")
    summary = finish(launcher)
    assert ([(f["kind"], f["names"]) for f in summary["faults"]], summary["lost"]) == ([("crash", [name])], [])
    assert summary["error"] < 1e-3
