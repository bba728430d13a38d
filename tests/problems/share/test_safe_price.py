"""How soon `safe-price` finds the optimum, and what it does under faults. `test_never_over` has its guarantee."""

import random
from pathlib import Path

import numpy as np
import pytest

from apportion.deploy import load, run

from limits import FEEDERS, SHAPES, STEADY, errors, feeders, one_level, settled_from, three_levels
from support import finish, imported, public_data, rows, saved_position, share, simulate, table, until, write

CASES = [
    pytest.param(shape, seed, marks=[pytest.mark.exhaustive] * (seed > 0) + [pytest.mark.long] * (shape != "mixed"))
    for shape in SHAPES
    for seed in range(10)
]


@pytest.mark.parametrize(("shape", "seed"), CASES)
@pytest.mark.parametrize(
    ("build", "faults", "rounds"),
    [
        (one_level, {}, 30),
        (three_levels, {}, 60),
        (three_levels, {"loss": 0.3}, 200),
        pytest.param(three_levels, {"delay": 5}, 500, marks=pytest.mark.long),
    ],
)
def test_60_agents_come_within_a_thousandth_in_time(build, faults, rounds, shape, seed):
    result = simulate(build(random.Random(seed), shape, rounds=rounds, faults=faults, seed=seed))
    assert result.error <= 1e-3
    assert result.summary["overshoot"] == 0


@pytest.mark.parametrize("clock", ["lockstep", "wall"])
@pytest.mark.parametrize("notice", [0, 3])
def test_a_limit_that_halves_is_met_in_a_round_for_each_level_or_with_notice_at_once(clock, notice):
    changes = {"servers.top.limit.x": 300, "servers.top.schedule": [{"at": 50, "x": 150}], "servers.top.notice": notice}
    result = simulate(three_levels(random.Random(0), rounds=100, clock=clock), changes, saved=True)
    use = [row for row in rows(result.folder / "server_series.csv") if row["server"] == "top"]
    over = [int(row["round"]) for row in use if float(row["value"]) > float(row["capacity"])]
    assert over == ([] if notice else [50, 51, 52])
    assert result.summary["overshoot"] == pytest.approx(0 if notice else 1, abs=1e-4)
    assert result.summary["servers"]["top"]["rounds_overdrawn"] == {"x": len(over)}
    assert errors(result)[100] < 1e-3


@pytest.mark.parametrize("clock", ["lockstep", "wall"])
@pytest.mark.parametrize("server", ["site", "north", "south"])
@pytest.mark.parametrize("rounds_down", [3, 80])
def test_the_run_gets_over_the_crash_of_any_server(server, rounds_down, clock):
    crash = {"name": server, "at": 40, "back_at": 40 + rounds_down}
    result = simulate(feeders(rounds=200, clock=clock, faults={"crash": [crash]}), STEADY, saved=True)
    assert (result.summary["overshoot"], settled_from(result, 0.01) < crash["back_at"] + 30) == (0, True)
    best = dict(zip("abcd", [5, 15, 10, 20], strict=True))
    for row in rows(result.folder / "agent_series.csv"):
        if (
            row["agent"] in {"site": "", "north": "cd", "south": "ab"}[server]
            and 20 < int(row["round"]) < crash["back_at"]
        ):
            assert float(row["value"]) > 0.99 * best[row["agent"]]


@pytest.mark.parametrize("clock", ["lockstep", "wall"])
def test_a_branch_that_is_cut_off_falls_back_and_the_rest_get_what_it_held(clock):
    faults = {"partition": [{"names": ["north", "a", "b"], "at": 40}]}
    changes = STEADY | {"agents.a.fallback": 1, "agents.b.fallback": 2, "servers.south.limit.power": 100}
    result = simulate(feeders(rounds=150, clock=clock, faults=faults), changes)
    assert result.allocation[:, 0] == pytest.approx([1, 2, 47 / 3, 94 / 3], rel=1e-4)
    assert (result.summary["overshoot"], result.summary["converged"]) == (0, False)


def test_an_agent_that_does_not_obey_is_seen_to_break_the_limit():
    summary = simulate(feeders(rounds=60, faults={"cheat": [{"name": "a"}]}), STEADY).summary
    assert summary["servers"]["north"]["fullest"]["power"] == pytest.approx(1 + summary["overshoot"])
    assert summary["overshoot"] > 1


def test_clocks_that_drift_as_far_as_is_allowed_neither_break_a_limit_nor_spoil_the_score():
    for seed in range(4):
        result = simulate(feeders(rounds=600, clock="wall", seed=seed, faults={"clock_drift": 0.05}), STEADY)
        assert (result.summary["overshoot"], result.error < 1e-4, result.summary["warnings"]) == (0, True, [])


def test_faults_beyond_what_the_leases_allow_for_get_a_warning():
    warnings = load(feeders(clock="wall", faults={"clock_drift": 0.2, "delay": 12})).warnings
    assert ["parameters.drift" in warnings[0], "Raise parameters.lease" in warnings[1]] == [True, True]


def test_agents_that_come_and_go_get_their_shares_and_their_minimum_at_once():
    late = {"name": "e", "server": "north", "weight": 4, "min": 3, "join": 100, "leave": 150}
    result = simulate(feeders(rounds=200, agents=[*FEEDERS["agents"], late]), STEADY, saved=True)
    assert table(result.summary["phases"][1]["allocation"])[:, 0] == pytest.approx([2.5, 7.5, 10, 20, 10], rel=1e-4)
    first = next(row for row in rows(result.folder / "agent_series.csv") if row["agent"] == "e")
    assert (first["round"], float(first["value"]), result.summary["overshoot"]) == ("100", 3, 0)
    assert result.summary["phases"][2]["error"] < 1e-4


def test_a_capacity_beneath_a_limit_is_met_exactly():
    servers = [{"name": "top", "limit": {"x": 10}}, {"name": "part", "parent": "top", "capacity": {"x": 6}}]
    agents = [{"cost": "x^2", "server": "part"}, {"cost": "2 * x^2", "server": "part"}, {"weight": 1}]
    result = simulate(write({"algorithm": "safe-price", "rounds": 80, "servers": servers, "agents": agents}))
    assert result.allocation[:, 0] == pytest.approx([4, 2, 4], rel=1e-4)


def test_costs_that_couple_resources_of_two_servers():
    """Both have the marginal costs 10 and 8 at (4, 2), which is b's share as its cost is half of a's."""
    costs = ["2 * (x^2 + y^2 + x * y)", "x^2 + y^2 + x * y"]
    result = simulate(share(costs, {"x": 6, "y": 3}, "safe-price", rounds=100))
    assert result.allocation == pytest.approx(np.array([[2, 1], [4, 2]]), rel=1e-3)
    assert result.summary["overshoot"] == 0


@pytest.mark.parametrize(
    ("case", "cost"), [("30_as", 767.60), ("24_ieee_rts", 61_001.24), ("118_ieee", 93_026.73), ("200_activ", 27_479.64)]
)
def test_power_cases_reach_their_cost_and_balance_in_100_rounds(case, cost):
    file, _, _ = imported("matpower", public_data(f"power/pglib_opf_case{case}.m"))
    summary = simulate(file, algorithm="safe-price", rounds=100).summary
    (server,) = summary["servers"].values()
    assert (summary["objective"], server["used"]) == (
        pytest.approx(cost, rel=1e-4),
        pytest.approx(server["capacity"], rel=1e-4),
    )


@pytest.mark.parametrize(
    "agents", [pytest.param(1000, marks=pytest.mark.long), pytest.param(10_000, marks=pytest.mark.exhaustive)]
)
def test_with_a_fan_in_the_busiest_process_does_not_grow_with_the_agents(agents):
    def busiest(count):
        entries = [{"count": count // 2, "utility": f"{a} * x - x^2"} for a in (3, 4)]
        document = {"servers": [{"name": "top", "limit": {"x": count}}], "agents": entries}
        result = simulate(write({"algorithm": "safe-price", "fan_in": 32, "rounds": 30} | document))
        assert result.error < 1e-3
        return result.summary["busiest"]["wire_bytes"]

    assert busiest(agents) <= 1.5 * busiest(100)


@pytest.mark.parametrize(
    "faults",
    [
        {},
        {"loss": 0.3, "jitter": 2, "duplicate": 0.2, "crash": [{"name": "north", "at": 20, "back_at": 25}]},
        pytest.param(
            {"crash": [{"name": "site", "at": 20, "back_at": 60}, {"name": "c", "at": 50, "back_at": 70}]},
            marks=pytest.mark.long,
        ),
    ],
)
def test_the_cluster_gives_the_simulators_result(faults):
    late = {"name": "e", "server": "north", "weight": 4, "join": 30, "leave": 90}
    file = feeders(rounds=120, patience=20, faults=faults, agents=[*FEEDERS["agents"], late])
    changes = {"servers.site.schedule.0.at": 80}
    cluster, simulated = run(load(file, changes)), simulate(file, changes, saved=True)
    for name in ("agent_series.csv", "server_series.csv"):
        assert rows(cluster.folder / name) == rows(simulated.folder / name)


@pytest.mark.realtime
@pytest.mark.parametrize("killed", [["north", "c"], ["site", "a"]])
def test_no_limit_is_exceeded_while_real_processes_are_killed_and_started_again(killed, launch):
    file = feeders(rounds=2000, clock="wall", speed=10, patience=10, parameters={"lease": 10})
    launcher = launch("run", file, "--set", "servers.site.schedule=[]", "--nodes", "nodes", "--out", "out", "--json")
    assert "apportion node" in launcher.stderr.readline()
    nodes = {path.stem: launch("node", path) for path in Path("nodes").glob("*.toml")}

    def wait(rounds):
        target = max(saved_position("out"), 0) + rounds
        until(lambda: saved_position("out") > target)

    for name in killed:
        wait(30)
        nodes[name].kill()
        wait(20)
        launch("node", f"nodes/{name}.toml")
    wait(100)
    launcher.terminate()
    summary = finish(launcher, status=130)
    assert [fault["names"] for fault in summary["faults"] if fault["kind"] == "crash"] == [[name] for name in killed]
    assert (summary["overshoot"], summary["error"] < 1e-3) == (0, True)
