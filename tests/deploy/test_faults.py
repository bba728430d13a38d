"""Whole runs under faults."""

import json
import math
from pathlib import Path

import numpy as np
import psutil
import pytest

from apportion.deploy import RunError, load, run

from support import apportion, buffers, finish, flow, placement, refusal, routing, rows, share, simulate, table, until

pytestmark = pytest.mark.long

AGENTS = ["x^2 + y^2", "2 * x^2 + y^4", "3 * x^2 + 2 * y^2", "x^4 + y^2"]
ROLES = ["control-unit", "x-pool", "b"]


def crash(name, at, back_at=None):
    return {"crash": [{"name": name, "at": at} | ({} if back_at is None else {"back_at": back_at})]}


def pools(algorithm="one-bit-price", **keys):
    return share(AGENTS, {"x": 2, "y": 1.5}, algorithm, **keys)


def errors(result):
    return {float(row["round"]): float(row["error"]) for row in rows(result.folder / "series.csv")}


def use(result, server):
    return {
        int(r["round"]): float(r["value"]) for r in rows(result.folder / "server_series.csv") if r["server"] == server
    }


@pytest.mark.parametrize("clock", ["lockstep", "wall"])
@pytest.mark.parametrize("name", ROLES)
def test_one_bit_price_is_back_within_one_percent_in_100_rounds(name, clock):
    result = simulate(pools(rounds=350, clock=clock, faults=crash(name, 100, 200)), saved=True)
    (fault,) = result.summary["faults"]
    assert (fault["names"], fault["at"], fault["back_at"], result.summary["lost"]) == ([name], 100, 200, [])
    assert fault["recovered_after"] <= 100
    assert max(error for at, error in errors(result).items() if at >= 300) <= 0.01


@pytest.mark.parametrize("names", [["b"], ["control-unit"], ["x-pool", "a"]])
def test_one_bit_price_recovers_from_a_partition(names):
    result = simulate(pools(rounds=350, faults={"partition": [{"names": names, "at": 100, "back_at": 200}]}))
    assert result.summary["dropped"]["partitioned"] > 0
    assert max(error for at, error in errors(result).items() if at >= 300) <= 0.01


@pytest.mark.parametrize("seed", [1, 2])
def test_one_bit_price_holds_one_percent_under_ten_percent_loss(seed):
    agents = [{"cost": f"{weight} * x^2", "count": 4} for weight in (1, 2, 5)]
    result = simulate(share(agents, rounds=400, seed=seed, faults={"loss": 0.1}))
    signals = sum(tally["messages"] for tally in result.summary["traffic"].values() if tally["plane"] == "signal")
    assert result.summary["dropped"]["lost"] / signals == pytest.approx(0.1, abs=0.02)
    assert max(error for at, error in errors(result).items() if at >= 100) <= 0.01


@pytest.mark.parametrize("clock", ["lockstep", "wall"])
@pytest.mark.parametrize("algorithm", ["aimd", "one-bit-price"])
def test_with_the_control_unit_gone_agents_hold_a_safe_share_after_eight_rounds(algorithm, clock):
    changes = {"faults": crash("control-unit", 200)}
    result = simulate("cloud", changes, algorithm=algorithm, rounds=400, clock=clock, saved=True)
    held = {total for at, total in use(result, "cpu-pool").items() if at >= 208}
    assert (result.summary["status"], result.summary["rounds"], len(held)) == ("finished", 400, 1)
    assert 0.5 * 15 < held.pop() <= 15
    assert result.summary["lost"] == [{"name": "control-unit", "at": 200, "cause": "crashed"}]


def test_omegas_agents_then_ask_for_less_than_the_capacity():
    result = simulate("parking", {"faults": crash("control-unit", 100)}, rounds=140, saved=True)
    for server, figures in result.summary["servers"].items():
        (capacity,) = figures["capacity"].values()
        assert 0.6 * capacity < max(total for at, total in use(result, server).items() if at >= 108) <= capacity


def test_faults_repeat_exactly_for_a_seed():
    faults = {"loss": 0.2, "delay": 1, "jitter": 2, "duplicate": 0.1, "clock_drift": 0.05} | crash("b", 30, 50)
    file = pools("aimd", rounds=150, clock="wall", faults=faults)
    first, other = simulate(file), simulate(file, seed=2)
    again = simulate(first.folder)
    assert (first.allocation == again.allocation).all()
    assert first.summary["dropped"] == again.summary["dropped"] != other.summary["dropped"]


def test_repeated_signals_change_nothing():
    assert (
        simulate(pools("aimd", rounds=200, faults={"duplicate": 0.5})).allocation
        == simulate(pools("aimd", rounds=200)).allocation
    ).all()


def test_a_delay_in_lock_step_holds_each_signal_for_so_many_rounds():
    totals = use(
        simulate(share(["x^2"], algorithm="aimd", rounds=20, parameters={"increase": 1}, faults={"delay": 3})), "x-pool"
    )
    assert [totals[at] for at in range(5)] == [0, 0, 0, 0, 1]


def test_an_agent_that_ignores_the_signal_takes_from_the_rest():
    honest = simulate(pools(rounds=100)).allocation
    cheated = simulate(pools(rounds=250, faults={"cheat": [{"name": "a", "at": 50}]}), {"agents.a.max": 1.2}).allocation
    assert cheated[0] == pytest.approx([1.2, 1.2])
    assert (cheated[1:] < honest[1:]).all()


def test_the_lost_jobs_of_a_flow_are_counted_where_they_end():
    """The agents hear of only 70% of their jobs, and the server does all of them."""
    result = simulate("tandem", {"faults.loss": 0.3}, duration=80)
    assert result.allocation[:, 0] == pytest.approx([16.667, 33.333, 33.333], rel=0.03)


CASES = {
    "aimd": lambda: pools("aimd", rounds=100),
    "omega": lambda: pools("omega", rounds=100, clock="wall"),
    "one-bit-price": lambda: pools(rounds=60),
    "delay-rate": lambda: flow([{"route": "s t"}, {"route": "t"}], {"s": 9, "t": 9}, duration=40),
    "delay-window": lambda: flow(
        [{"route": "s t"}, {"route": "t"}], {"s": 9, "t": 9}, duration=40, algorithm="delay-window"
    ),
    "sampling": lambda: placement(
        ["log(x)"] * 3, [{"x": 1}] * 2, "sampling", speed=10, parameters={"level": 0.05, "batch": 10}
    ),
    "migration": lambda: placement(["log(x)"] * 3, [{"x": 1}] * 2, rounds=100),
    "full-information": lambda: routing(
        {"s": {"rate": 0.1, "next": ["t"]}, "t": {"rate": 0.1}}, ["s"], max_rate=0.05, max_states=30
    ),
    "slot-exchange": lambda: buffers([3, 3], [0.8, 0.2], duration=1000, parameters={"interval": 50}),
}


@pytest.mark.parametrize("algorithm", CASES)
def test_no_fault_hangs_a_run_or_loses_its_results(algorithm):
    file = CASES[algorithm]()
    healthy = simulate(file)
    length = healthy.summary.get("rounds") or healthy.summary["duration"]
    at, back_at = math.ceil(0.3 * length), math.ceil(0.5 * length)
    names = {row[f"{end}_kind"]: row[end] for row in rows(healthy.folder / "links.csv") for end in ("from", "to")}
    everything = {"loss": 0.3, "delay": 1, "jitter": 3, "duplicate": 0.3, "clock_drift": 0.1}
    trials = [
        {"loss": 1.0},
        everything,
        {"crash": [{"name": name, "at": at, "back_at": back_at} for name in names.values()]},
    ]
    if is_alone := healthy.summary["agents"] == 1:
        with pytest.raises(RunError, match="no agent was left"):
            simulate(file, {"faults": crash(names["agent"], at)}, saved=True)
    for kind, name in names.items():
        trials += [
            crash(name, 0, at),
            *([] if is_alone and kind == "agent" else [crash(name, at)]),
            everything | crash(name, at, back_at),
            {"partition": [{"names": [name], "at": at}]},
        ]
    for faults in trials:
        result = simulate(file, {"faults": faults}, saved=faults in trials[:3])
        assert result.summary["status"] == "finished", faults
        assert len(result.summary["faults"]) == len(faults.get("crash", faults.get("partition", []))), faults
        assert faults not in trials[:3] or (result.folder / "report.html").exists()


def test_slots_are_all_there_after_every_role_has_crashed():
    crashes = [
        {"name": name, "at": at, "back_at": at + 700}
        for name, at in (("s0", 900), ("control-unit", 2000), ("s1", 2400))
    ]
    summary = simulate(buffers([2, 5, 5], [0.8, 0.1, 0.1], duration=9000, faults={"crash": crashes})).summary
    assert (table(summary["allocation"]).sum(), summary["overshoot"]) == (12, 0)


def test_agents_leave_a_server_that_is_gone_for_good():
    summary = simulate(placement(["log(x)"] * 4, [{"x": 1}] * 3, rounds=100, faults=crash("s0", 30))).summary
    assert set(summary["placement"].values()) == {"s1", "s2"}


@pytest.mark.realtime
def test_on_the_cluster_a_crash_is_a_sigkill_and_a_new_process_and_gives_the_simulators_result(launch):
    crashes = [{"name": name, "at": at, "back_at": at + 30} for name, at in zip(ROLES, (40, 100, 160), strict=True)]
    file = pools(rounds=300, patience=10, faults={"loss": 0.1, "crash": crashes})
    summary = finish(launch("run", file, "--out", "out", "--json"))
    started = [line.split() for line in Path("out/logs/processes.log").read_text().splitlines()]
    assert [name for _, name in started[7:]] == ROLES
    assert len({pid for pid, _ in started}) == 10
    assert Path("out/logs/roles.log").read_text().count("was killed by signal 9") == 3
    simulated = simulate(file)
    assert np.abs(table(summary["allocation"]) - simulated.allocation).max() <= 1e-9
    assert [(f["names"], f["at"], f["back_at"]) for f in summary["faults"]] == [
        ([c["name"]], c["at"], c["back_at"]) for c in crashes
    ]


@pytest.mark.realtime
def test_on_the_wall_clock_the_process_is_gone_until_its_time_and_the_flow_recovers(launch):
    file = flow([{"route": "s"}] * 2, {"s": 50}, duration=80, speed=8, faults=crash("s", 8, 32))
    launcher, log = launch("run", file, "--out", "out", "--json"), Path("out/logs/processes.log")
    first = int(until(lambda: log.exists() and log.read_text().split())[0])
    until(lambda: not psutil.pid_exists(first))
    assert log.read_text().count("\n") == 3
    summary = finish(launcher)
    assert summary["faults"][0]["back_at"] >= 32
    assert table(summary["allocation"])[:, 0] == pytest.approx([25, 25], rel=0.1)


def test_a_control_unit_that_never_comes_back_does_not_fail_a_run_on_the_cluster():
    summary = run(load(pools("aimd", rounds=200, faults=crash("control-unit", 100)))).summary
    assert (summary["status"], summary["rounds"]) == ("finished", 200)
    assert [loss["name"] for loss in summary["lost"]] == ["control-unit"]


@pytest.mark.parametrize(
    ("faults", "words"),
    [
        ({"loss": 1.5}, "faults.loss: must be less than or equal to 1"),
        ({"los": 0.1}, 'faults.los: unknown key. Did you mean "loss"?'),
        (crash("control_unit", 5), 'faults.crash[0]: no role is named "control_unit". Did you mean "control-unit"?'),
        (crash("a", 5, 5), "faults.crash[0].back_at: must come after at"),
        (crash("a", 5.5), "must be a whole round in lock-step"),
        ({"crash": [{"name": "a", "at": 5}, {"name": "a", "at": 9}]}, '"a" is not yet back from an earlier crash'),
        ({"crash": [{"name": "a", "when": 5}]}, "faults.crash[0].when: unknown key"),
        ({"cheat": [{"name": "x-pool"}]}, 'no agent is named "x-pool"'),
        ({"partition": [{"at": 3}]}, "faults.partition[0].names: is missing"),
    ],
)
def test_bad_faults_are_named(faults, words):
    assert words in refusal(pools(faults=faults))


def test_faults_can_be_set_on_the_command_line():
    fault = 'faults.crash=[{name="control-unit", at=20, back_at=40}]'
    summary = json.loads(
        apportion("run", pools(), "--sim", "--json", "--set", "faults.loss=0.1", "--set", fault).stdout
    )
    assert (summary["faults"][0]["back_at"], summary["dropped"]["lost"] > 0) == (40, True)
