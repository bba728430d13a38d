import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from apportion.analysis.placement_bound import upper_bound
from apportion.deploy import load, solve

from support import placement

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
    assert upper_bound(scenario.problem) >= best - 1e-9


def test_hosts_is_too_large_and_gets_the_convex_bound_marked_as_one():
    solution = solve(load("hosts"))
    assert solution["optimal_objective"] == pytest.approx(-54.01, abs=0.005)
    assert (solution["bound"], solution["optimum"], solution["placement"]) == (True, None, None)


def test_the_bound_is_tight_where_like_agents_fill_like_servers_evenly():
    solution = solve(load(placement(["sqrt(x) + log(1 + y)"] * 24, [{"x": 12, "y": 3}] * 8)))
    assert solution["bound"] is True
    assert solution["optimal_objective"] == pytest.approx(24 * (2 + np.log(2)), rel=1e-4)


def test_a_tie_is_not_called_unique():
    assert solve(load(placement(["log(x)", "2 * log(x)"], [{"x": 1}, {"x": 1}])))["unique"] is False
    assert solve(load(placement(["log(x)", "2 * log(x)"], [{"x": 1}, {"x": 2}])))["unique"] is True
