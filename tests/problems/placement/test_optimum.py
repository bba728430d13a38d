import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from apportion.deploy import load, solve
from apportion.problems.placement.bound import upper_bound

from support import placement, table

numbers = st.floats(0.05, 5).map(lambda value: round(value, 3))
SHAPES = {
    "log": lambda ws, r: float(np.sum(ws * np.log(r * ws / ws.sum()))),
    "sqrt": lambda ws, r: float(np.sqrt(r * np.sum(ws**2))),
}


@settings(max_examples=25)
@given(
    st.sampled_from(sorted(SHAPES)),
    st.lists(numbers, min_size=1, max_size=5),
    st.lists(numbers, min_size=1, max_size=4),
)
def test_solve_finds_what_trying_every_placement_finds_and_the_bound_lies_above(shape, weights, capacities):
    scenario = load(placement([f"{w} * {shape}(x)" for w in weights], [{"x": c} for c in capacities]))

    def utility(homes):
        return sum(SHAPES[shape](np.array(weights)[np.equal(homes, s)], capacities[s]) for s in set(homes))

    best = max(map(utility, itertools.product(range(len(capacities)), repeat=len(weights))))
    solution = solve(scenario)
    assert solution["bound"] is False
    assert solution["optimal_objective"] == pytest.approx(best, rel=1e-7, abs=1e-9)
    assert utility([int(server[1:]) for server in solution["placement"].values()]) == pytest.approx(best, abs=1e-6)
    assert upper_bound(scenario.problem).utility >= best - 1e-9


def test_hosts_is_too_large_and_gets_the_convex_bound_marked_as_one():
    solution = solve(load("hosts"))
    assert solution["optimal_objective"] == pytest.approx(-54.01, abs=0.005)
    assert (solution["bound"], solution["optimum"], solution["placement"]) == (True, None, None)
    assert max(solution["certificate"].values()) <= 1e-6


def test_the_bound_is_tight_where_like_agents_fill_like_servers_evenly():
    solution = solve(load(placement(["sqrt(x) + log(1 + y)"] * 24, [{"x": 12, "y": 3}] * 8)))
    assert solution["bound"] is True
    assert solution["optimal_objective"] == pytest.approx(24 * (2 + np.log(2)), rel=1e-4)


def test_a_tie_is_not_called_unique():
    assert solve(load(placement(["log(x)", "2 * log(x)"], [{"x": 1}, {"x": 1}])))["unique"] is False
    assert solve(load(placement(["log(x)", "2 * log(x)"], [{"x": 1}, {"x": 2}])))["unique"] is True


def test_a_dreadful_placement_does_not_make_the_best_two_look_tied():
    """Together the agents lose about 10¹⁷. Apart they lose 1 + e⁻⁴⁰ or 2 + e⁻⁴⁰."""
    solution = solve(load(placement(["-exp(80 - 80*x)", "-2*exp(80 - 80*x)"], [{"x": 1}, {"x": 1.5}])))
    assert (solution["placement"], solution["unique"]) == ({"a": "s0", "b": "s1"}, True)


@pytest.mark.parametrize(
    ("utilities", "capacity", "best"),
    [
        (["x", "2*x"], 3, 8 * 6),
        (["1 - sqrt((x - 1)^2)"], 1, 8),
        (["-(x - 1)^2"], 1e9, 0),
        (["5 - sqrt((x - 1)^2)", "log(x)"], 2, 8 * 5),
    ],
    ids=["linear", "a kink at the capacity", "sated", "a kink within it"],
)
def test_the_bound_is_true_and_close_for_awkward_utilities(utilities, capacity, best):
    """Eight equal groups fill eight equal servers. An idle agent in each makes too many for the exact solver."""
    solution = solve(load(placement([*utilities, "0*x"] * 8, [{"x": capacity}] * 8)))
    assert solution["bound"] is True
    assert best - 1e-9 <= solution["optimal_objective"] <= best + 0.01
    assert max(solution["certificate"].values()) <= 1e-6


@pytest.mark.parametrize(
    ("utilities", "capacities", "amounts", "best"),
    [
        (["log(x + 1e-100)"], [{"x": 0}, {"x": 1}], [1], 0),
        (["1 - 2/(exp(2*x) + 1)", "1e-300*x"], [{"x": 1000}], None, 1),
        (["1e-20*log(x)", "sqrt(x)"], [{"x": 4}], [4e-20, 4], 2),
        (["-(x - 1)^2", "-(x - 2)^2"], [{"x": 10}, {"x": 7}], [1, 2], 0),
    ],
    ids=["nearly a logarithm", "a slope that overflows", "a tiny weight", "an optimum of 0"],
)
def test_awkward_formulas_are_solved_and_certified(utilities, capacities, amounts, best):
    solution = solve(load(placement(utilities, capacities)))
    assert solution["optimal_objective"] == pytest.approx(best, abs=1e-12)
    assert amounts is None or table(solution["optimum"])[:, 0] == pytest.approx(amounts, rel=1e-6, abs=0)
    assert max(solution["certificate"].values()) <= 1e-6
