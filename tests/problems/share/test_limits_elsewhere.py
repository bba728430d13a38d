"""How the algorithms with a control unit accept or refuse the scenario keys for limits."""

import numpy as np
import pytest

from apportion.deploy import load, run
from apportion.problems.plan import make_plan

from limits import feeders
from support import refusal, rows, share, simulate, table, write

WEIGHTED = [{"name": name, "utility": f"{weight} * log(x)"} for name, weight in zip("abc", (1, 2, 3), strict=True)]


def pool(algorithm, server, agents=WEIGHTED, **keys):
    return write({"algorithm": algorithm, "servers": [{"name": "pool"} | server], "agents": agents} | keys)


@pytest.mark.parametrize("key", ["limit", "capacity"])
@pytest.mark.parametrize(("algorithm", "within"), [("aimd", 0.1), ("omega", 0.05), ("one-bit-price", 1e-4)])
def test_utilities_are_shared_by_their_weights(algorithm, within, key):
    result = simulate(pool(algorithm, {key: {"x": 1.2}}))
    assert result.allocation[:, 0] == pytest.approx([0.2, 0.4, 0.6], rel=within)


def test_one_bit_price_leaves_a_limit_unused_and_aimd_says_that_it_cannot():
    file = pool("one-bit-price", {"limit": {"x": 10}}, [{"utility": "4 * x - x^2"}, {"utility": "6 * x - x^2"}])
    assert simulate(file).allocation[:, 0] == pytest.approx([2, 3], rel=1e-4)
    assert "aimd cannot take `limit` here" in refusal(file, algorithm="aimd")


@pytest.mark.parametrize("algorithm", ["aimd", "omega", "one-bit-price", "price_consensus:PriceConsensus"])
def test_a_tree_is_refused_with_the_name_of_an_algorithm_that_takes_it(algorithm):
    assert refusal(feeders(), algorithm=algorithm).endswith("Use safe-price, which can")


@pytest.mark.parametrize("algorithm", ["aimd", "omega", "one-bit-price", "dual_ascent:DualAscent"])
@pytest.mark.parametrize("clock", ["lockstep", "wall"])
def test_use_follows_a_schedule(algorithm, clock):
    server = {"capacity": {"x": 12}, "schedule": [{"at": 250, "x": 6}]}
    result = simulate(pool(algorithm, server, [{"count": 20, "cost": "x^2"}], rounds=500, clock=clock), saved=True)
    use, allowed = np.array(
        [[row["value"], row["capacity"]] for row in rows(result.folder / "server_series.csv")], float
    ).T
    assert (use[150:250].mean(), use[400:].mean()) == (pytest.approx(12, rel=0.1), pytest.approx(6, rel=0.1))
    assert allowed.tolist() == [12] * 250 + [6] * 251
    assert result.summary["overshoot"] == pytest.approx((use / allowed).max() - 1)


@pytest.mark.parametrize("algorithm", ["aimd", "one-bit-price", "safe-price"])
@pytest.mark.parametrize("clock", ["lockstep", "wall"])
def test_relays_keep_to_the_fan_in_and_change_no_share(algorithm, clock):
    keys = {"algorithm": algorithm, "rounds": 80, "clock": clock}
    plan = make_plan(load("cloud", fan_in=4, **keys), 60)
    assert max(len(planned.config.callers) for planned in plan.roles.values()) == 4
    assert simulate("cloud", fan_in=4, **keys).allocation == pytest.approx(
        simulate("cloud", **keys).allocation, rel=1e-5
    )


COMING_AND_GOING = [{"cost": f"{1 + i} * x^2", "join": 20 * (i // 2), "leave": 90 + 40 * i} for i in range(6)]


@pytest.mark.parametrize("sim", [True, False], ids=["simulator", "cluster"])
def test_relays_go_on_while_all_their_agents_are_absent(sim):
    file = share(COMING_AND_GOING, rounds=200, patience=20)
    relayed = run(load(file, fan_in=2), sim=sim)
    assert relayed.allocation == pytest.approx(simulate(file).allocation, rel=1e-6)


@pytest.mark.parametrize("clock", ["lockstep", "wall"])
def test_the_agents_beneath_a_relay_that_is_down_hold_a_safe_share(clock):
    faults = {"crash": [{"name": "x-pool-relay-1", "at": 100, "back_at": 200}]}
    result = simulate(share(["x^2"] * 4, fan_in=2, rounds=400, clock=clock, faults=faults), saved=True)
    held = {
        row["value"]
        for row in rows(result.folder / "agent_series.csv")
        if row["agent"] == "a" and 120 < int(row["round"]) < 200
    }
    assert [float(value) for value in held] == [pytest.approx(1.5, rel=1e-3)]
    assert table(result.summary["allocation"])[:, 0] == pytest.approx([1.5] * 4, rel=1e-3)
