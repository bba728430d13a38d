"""What a cluster run reports after faults in its processes, its links or its launcher."""

import json
import signal
import time
from pathlib import Path

import psutil
import pytest
from relay import node_files, reroute

from apportion.deploy.journal import FOLDER

from support import TESTS, apportion, finish, flow, rows, saved_position, until

pytestmark = pytest.mark.realtime

CASE = TESTS / "cases" / "three-agents.toml"
SPEED = 10
WALL = ("--clock", "wall", "--speed", SPEED)
ENDLESS = 10**7


def reach(position):
    """Waits until the run's journal shows the position. The run may then be up to two seconds further on."""
    until(lambda: saved_position("out") >= position)


def process(name):
    lines = Path("out/logs/processes.log").read_text().splitlines()
    return next(psutil.Process(int(line.split()[0])) for line in lines if line.split()[1] == name)


def run(launch, *options, scenario=CASE):
    return launch("run", scenario, "--out", "out", "--json", *options)


@pytest.fixture
def relayed(launch):
    """Starts a cluster whose agents dial through relays."""
    relays = {}

    def start(*options):
        launcher = run(launch, "--nodes", "nodes", *options)
        files = node_files(launcher)
        relays.update(reroute(files[name] for name in "abc"))
        for path in files.values():
            launch("node", path)
        return launcher, relays["calls", "pool"], relays["follows", "control-unit"]

    yield start
    for relay in relays.values():
        relay.sever()
        relay.close()


@pytest.mark.parametrize("clock", [WALL, ("--rounds", ENDLESS)], ids=["wall", "lock-step"])
def test_a_run_that_loses_every_agent_has_failed(clock, launch):
    launcher = run(launch, "--processes", 1, *clock)
    reach(30)
    process("a").kill()
    summary = finish(launcher, status=1)
    assert (summary["status"], summary["converged"]) == ("failed", False)
    assert "no agent was left" in summary["failure"]
    assert [loss["name"] for loss in summary["lost"]] == ["a", "b", "c"]
    assert "carried on" not in str(summary["warnings"])


def test_a_failed_run_has_not_converged_even_at_the_optimum(launch):
    launcher = run(launch, "--rounds", ENDLESS)
    reach(200)
    process("pool").kill()
    summary = finish(launcher, status=1)
    assert (summary["error"] < 1e-6, summary["converged"]) == (True, False)


@pytest.mark.parametrize("harm", ["freeze", "sever"])
def test_agents_cut_off_from_their_server_take_a_safe_share_and_the_cut_is_listed(harm, relayed):
    launcher, to_server, _ = relayed(*WALL, "--algorithm", "aimd", "--rounds", 130, "--set", "parameters.increase=0.3")
    reach(40)
    getattr(to_server, harm)()
    summary = finish(launcher)
    cuts = {(fault["kind"], *fault["names"], fault["back_at"]) for fault in summary["faults"]}
    assert (cuts, summary["lost"]) == ({("cut", name, "pool", None) for name in "abc"}, [])
    cut_at = summary["faults"][0]["at"]
    assert summary["dropped"]["unsent"] == pytest.approx(3 * (130 - cut_at), abs=6)
    late = [row for row in rows("out/server_series.csv") if int(row["round"]) > cut_at + 35]
    assert [(0 < float(row["value"]) <= 12, row["heard"]) for row in late] == [(True, "0.0")] * len(late) != []
    warnings = " ".join(summary["warnings"])
    assert ("differs from what their servers heard" in warnings, "--rounds" in warnings) == (True, False)


@pytest.mark.parametrize("harm", ["freeze", "sever"])
def test_lock_step_rounds_wait_while_every_agent_is_cut_off(harm, relayed):
    launcher, *links = relayed("--rounds", ENDLESS, "--set", "patience=1")
    reach(100)
    for link in links:
        getattr(link, harm)()
    time.sleep(3)
    held_at = saved_position("out")
    time.sleep(3)  # three times the patience
    assert saved_position("out") == held_at
    for link in links:
        link.heal()
    reach(held_at + 100)
    launcher.send_signal(signal.SIGINT)
    summary = finish(launcher, status=130)
    assert (summary["converged"], summary["lost"]) == (True, [])
    assert {fault["kind"] for fault in summary["faults"]} == {"cut"}
    assert [fault["at"] for fault in summary["faults"]] == pytest.approx([held_at] * len(summary["faults"]), abs=1)


def test_slow_messages_are_named_and_more_rounds_are_not_advised(relayed):
    launcher, to_server, _ = relayed(*WALL, "--rounds", 40, "--set", "tolerance=1e-9")
    to_server.delay_seconds = 0.09
    warnings = finish(launcher)["warnings"]
    assert "The likely cause is that messages were slow" in warnings[0]
    assert "--rounds" not in str(warnings)


def test_a_stopped_control_unit_is_lost_in_the_round_that_it_had_reached(launch):
    launcher = run(launch, *WALL, "--set", "patience=1", "--rounds", 5000)
    reach(25)
    process("control-unit").suspend()
    summary = finish(launcher, status=1)
    (loss,) = summary["lost"]
    assert loss["name"] == "control-unit"
    assert loss["at"] == pytest.approx(summary["rounds"] - 4 * SPEED, abs=8)  # it is given four times the patience
    assert [fault["names"] for fault in summary["faults"]] == []


def test_a_stalled_launcher_blames_no_role_and_a_paused_agent_is_still_found(launch):
    launcher = run(launch, *WALL, "--rounds", 140, "--set", "patience=1")
    reach(10)
    launcher.send_signal(signal.SIGSTOP)
    process("b").suspend()
    time.sleep(4)
    process("b").resume()
    time.sleep(2)  # in all, longer than a server may be silent
    launcher.send_signal(signal.SIGCONT)
    summary = finish(launcher)
    ((kind, names, length),) = [(f["kind"], f["names"], f["back_at"] - f["at"]) for f in summary["faults"]]
    assert (kind, names, summary["lost"]) == ("silence", ["b"], [])
    assert 4 * SPEED - 2 <= length <= 6 * SPEED


@pytest.mark.parametrize(
    "arguments",
    [
        lambda: (CASE, (*WALL, "--rounds", ENDLESS), "rounds"),
        lambda: (flow([{"route": "s"}] * 2, {"s": 50}, duration=1e6, speed=SPEED), (), "duration"),
    ],
    ids=["share", "flow"],
)
def test_report_finishes_the_folder_of_a_killed_launcher(arguments, launch):
    """These runs are so long that they are killed before their first regular sample."""
    scenario, options, length = arguments()
    launcher = run(launch, *options, scenario=scenario)
    reach(1)
    began_at = time.monotonic()
    assert "still going" in apportion("report", "out", status=2).stderr
    reach(70)
    launcher.kill()
    seconds = time.monotonic() - began_at
    launcher.wait()
    assert "Finished out" in apportion("report", "out").stderr
    summary = json.loads(Path("out/summary.json").read_text())
    assert (summary["status"], summary["converged"], summary["faults"], summary["lost"]) == (
        "interrupted",
        True,
        [],
        [],
    )
    assert summary[length] >= (seconds - 5) * SPEED
    assert int(rows("out/series.csv")[-1]["wire_bytes"]) == sum(t["wire_bytes"] for t in summary["traffic"].values())
    assert (Path("out/report.html").exists(), Path("out", FOLDER).exists()) == (True, False)
