import math

import numpy as np
import pytest
from scipy import stats

from apportion.deploy import load, solve
from apportion.problems.buffers.optimum import expected_losses

from support import buffers, table, write


def with_loads(loads, slots, service):
    """The first server starts with every spare slot."""
    servers = [{"name": f"s{i}", "rate": 1, "slots": 1, "service": service} for i in range(len(loads))]
    servers[0]["slots"] = slots - len(loads) + 1
    agents = [{"name": f"a{i}", "rate": rate, "split": {f"s{i}": 1}} for i, rate in enumerate(loads)]
    return load(write({"algorithm": "fixed-slots", "duration": 1e-300, "servers": servers, "agents": agents}))


def certified(scenario):
    solution = solve(scenario)
    assert max(solution["certificate"].values()) <= 1e-6
    return solution


def fixed_service_loss(rate, slots):
    return expected_losses(with_loads([rate], slots, "fixed").problem, np.array([True]), np.array([slots]))[0]


def test_hotspot_has_the_known_optimum_in_every_phase():
    solution = certified(load("hotspot"))
    assert solution["optimal_objective"] == pytest.approx(0.09254, abs=5e-6)
    assert solution["unique"] is False
    for hot, phase in enumerate(solution["phases"]):
        slots = table(phase["optimum"])[:, 0]
        assert (slots[hot], sorted(slots)) == (8, [2, 3, 3, 8])


def test_an_optimum_with_no_tie_is_unique():
    solution = solve(load(buffers([3, 3], [0.8, 0.2])))
    assert solution["unique"] is True
    assert solution["optimum"] == {"s0": {"slots": 4}, "s1": {"slots": 2}}


@pytest.mark.parametrize("load", [0.1, 0.9, 1.0, 2.5, 29.0, 500.0])
@pytest.mark.parametrize("slots", [1, 2, 3, 12])
def test_loss_with_fixed_service_is_that_of_the_chain_at_departures(load, slots):
    moves = np.array([stats.poisson.pmf(np.arange(slots) - max(left - 1, 0), load) for left in range(slots)])
    moves[:, -1] += 1 - moves.sum(axis=1)
    empty = np.linalg.lstsq(np.vstack([moves.T - np.eye(slots), np.ones(slots)]), np.eye(slots + 1)[-1])[0][0]
    assert math.isclose(fixed_service_loss(load, slots), 1 - 1 / (empty + load), abs_tol=1e-12)


def test_a_loss_far_below_the_rounding_of_1_keeps_its_digits():
    """With two slots the loss is (e^−ρ − 1 + ρ)/(e^−ρ + ρ), which tends to ρ²/2."""
    assert fixed_service_loss(1e-20, 2) == pytest.approx(5e-41, rel=1e-9, abs=0)


@pytest.mark.parametrize("service", ["exponential", "fixed"])
@pytest.mark.parametrize("rate", [1e-300, 1e-9, 0.5, 1, 2, 800, 1e200])
def test_like_servers_share_evenly_at_any_load(service, rate):
    solution = certified(with_loads([rate] * 3, 3000, service))
    assert (table(solution["optimum"])[:, 0].tolist(), solution["unique"]) == ([1000] * 3, True)


def test_the_most_slots_go_where_they_save_most_though_no_float_can_hold_the_saving():
    """Slot n + 1 saves ρⁿ(1 − ρ)². In units of 2⁻⁷⁵⁰⁰⁰, slot 75,000 here saves 1/2, and slot 25,001 there 49/64."""
    solution = certified(with_loads([0.5, 0.125], 100_000, "exponential"))
    assert table(solution["optimum"])[:, 0].tolist() == [74_999, 25_001]


def test_the_most_slots_at_full_load_with_fixed_service_lose_what_the_limit_law_says():
    """At a load of 1 a busy period serves 2n − 4/3 jobs as n grows, so the loss is 1/(2n − 1/3)."""
    solution = certified(with_loads([1, 1], 100_000, "fixed"))
    assert solution["optimal_objective"] == pytest.approx(2 / (100_000 - 1 / 3), rel=1e-7)
