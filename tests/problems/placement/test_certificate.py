import itertools
import math

import numpy as np
import pytest

from apportion.deploy import load, solve
from apportion.problems.placement import scorer as placement_scorer
from apportion.problems.placement.certificate import certify_bound, certify_placement
from apportion.problems.placement.optimum import best_placement, divide

from support import placement


def problem_of(utilities, capacities):
    return load(placement(utilities, [{"x": capacity} for capacity in capacities])).problem


def certify(problem, homes, amounts=None, utility=None, prices=None):
    """Any argument that is left out takes its best value for those homes."""
    homes = np.array(homes)
    amounts = divide(problem, homes) if amounts is None else np.array(amounts, dtype=float)[:, None]
    utility = (
        sum(guest.utility(row) for guest, row in zip(problem.guests, amounts, strict=True))
        if utility is None
        else utility
    )
    return certify_placement(problem, homes, amounts, utility, prices or best_placement(problem).prices)


@pytest.mark.parametrize("unit", [1e-30, 1, 1e30])
def test_of_all_placements_only_the_best_is_certified(unit):
    """A server of capacity c gives square roots √(c·Σw²) in all."""
    weights, capacities = np.array([1, 2.3, 3.1]), [1, 2, 3.5, 0.7]
    problem = problem_of([f"{weight * unit} * sqrt(x)" for weight in weights], capacities)
    placements = list(itertools.product(range(4), repeat=3))

    def utility(homes):
        return sum(math.sqrt(c * np.sum(weights[np.equal(homes, s)] ** 2)) for s, c in enumerate(capacities))

    assert [homes for homes in placements if certify(problem, homes).holds] == [max(placements, key=utility)]


def test_a_placement_that_no_single_move_improves_still_fails():
    """The two agents would have to swap, which gains log 2."""
    problem = problem_of(["log(x)", "2 * log(x)"], [1, 2])
    assert certify(problem, [0, 1]).holds
    assert certify(problem, [1, 0]) == pytest.approx((0, math.log(2) / (math.log(2) + 3)), abs=1e-6)


@pytest.mark.parametrize("capacities", [[3], [3, 1e-9]])
def test_the_right_placement_with_a_wrong_division_or_total_fails(capacities):
    problem = problem_of(["log(x)", "2 * log(x)"], capacities)
    assert certify(problem, [0, 0], [1, 2], 2 * math.log(2)).holds
    assert certify(problem, [0, 0], [1.01, 1.99]).gap > 1e-5
    assert certify(problem, [0, 0], [0.99, 1.98]).gap > 1e-3
    assert certify(problem, [0, 0], [1, 2], 2 * math.log(2) + 0.001).gap > 1e-4


def test_amounts_that_do_not_fit_are_a_violation():
    problem = problem_of(["x", "x"], [4, 0])
    assert certify(problem, [0, 0], [3, 2]).violation == 0.25
    assert certify(problem, [0, 0], [6, -2]).violation == 0.5
    assert certify(problem, [0, 1], [4, 1e-9]).violation == 1


@pytest.mark.parametrize(("homes", "amounts"), [([0, -1], [1, 1]), ([0, 1], [1, np.nan]), ([0, 1], [1, 0])])
def test_an_answer_that_makes_no_sense_fails_with_finite_figures(homes, amounts):
    assert max(certify(problem_of(["log(x)"] * 2, [1, 1]), homes, amounts)) == 1


@pytest.mark.parametrize("price", [-5, 0, 0.5, 1, 2, 1e9, np.nan])
def test_no_prices_vouch_for_a_wrong_placement(price):
    problem = problem_of(["log(x)", "2 * log(x)"], [1, 2])
    assert not certify(problem, [1, 0], prices=[np.full((4, 1), price)] * 2).holds


def test_a_bound_below_the_dual_value_of_its_prices_fails():
    """At a price of 1/2 each agent buys 1 and keeps 1/2, and each server is worth 1."""
    problem, prices = problem_of(["sqrt(x)"] * 4, [2, 2]), np.full((2, 1), 0.5)
    assert certify_bound(problem, 4, prices).holds
    assert certify_bound(problem, 3.96, prices).gap == pytest.approx(0.01)
    assert not certify_bound(problem, 4, 2 * prices).holds
    assert certify_bound(problem, 4, -prices) == certify_bound(problem, np.nan, prices) == (1, 1)


def test_solve_shows_a_failed_certificate_when_the_solver_errs(monkeypatch):
    def swapped(problem):
        homes = 1 - best_placement(problem).homes
        return best_placement(problem)._replace(homes=homes, amounts=divide(problem, homes))

    monkeypatch.setattr(placement_scorer, "best_placement", swapped)
    assert solve(load(placement(["log(x)", "2 * log(x)"], [{"x": 1}, {"x": 2}])))["certificate"]["gap"] > 0.1
