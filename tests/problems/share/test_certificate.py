"""The certificate of a share problem, on answers that were worked out by hand or spoilt on purpose."""

import numpy as np
import pytest

from apportion.deploy import load
from apportion.problems.share.certificate import share_certificate
from apportion.problems.share.model import Costs

from support import TESTS, share

COUPLED = ["x^2 + x * y + y^2", "2 * (x^2 + x * y + y^2)"]  # best at (4, 2) and (2, 1), at prices 10 and 8


def certificate(scenario, shares, prices, *, objective=None, present=None):
    problem = load(scenario).problem
    allocation = np.array(shares, dtype=float).reshape(problem.low.shape)
    present = np.array(present or [True] * len(allocation))
    if objective is None:
        objective = Costs(problem, np.flatnonzero(present)).derivative(allocation[present]).sum()
    return share_certificate(problem, present, allocation, objective, np.where(problem.tree.exact, prices, 0.0))


def test_an_overdrawn_capacity_is_measured():
    case = TESTS / "cases" / "piecewise.toml"
    assert certificate(case, [40, 20, 10], [8]).holds
    assert certificate(case, [70, 20, 10], [8]).violation == pytest.approx(30 / 70, rel=1e-5)


@pytest.mark.parametrize(
    ("agents", "shares", "violation"),
    [
        (["x", "x"], [3, 2.4], 0.1),
        ([{"cost": "x", "max": 2}, "x"], [3, 3], 0.5),
        ([{"cost": "x", "min": 4}, "x"], [3, 3], 0.25),
    ],
)
def test_unused_capacity_and_broken_bounds_are_measured(agents, shares, violation):
    assert certificate(share(agents), shares, [1]).violation == pytest.approx(violation, rel=1e-5)


def test_an_absent_agent_must_hold_nothing():
    assert certificate(share(["x", "x"]), [6, 0], [1], present=[True, False]).holds
    assert not certificate(share(["x", "x"]), [6, 1], [1], present=[True, False]).holds


@pytest.mark.parametrize(
    ("agents", "best", "price", "wrong"),
    [
        (["x^2", "2 * x^2"], [4, 2], 8, [4.01, 1.99]),
        (["1e15 + x^2", "1e15 + 2 * x^2"], [4, 2], 8, [4.01, 1.99]),
        (["1e-15 * x^2", "2e-15 * x^2"], [4, 2], 8e-15, [4.01, 1.99]),
        (["x^2", "2 * x^2", {"cost": "1e15 * x", "min": 3}], [2, 1, 3], 4, [2.01, 0.99, 3]),
        (["x", "1.0001 * x"], [6, 0], 1, [3, 3]),
        (["max(x, 5 * x - 8)", "2 * x"], [2, 4], 2, [2.0001, 3.9999]),
        (["max(x, 5 * x - 8)", "2 * x"], [2, 4], 2, [1.9999, 4.0001]),
        (["x", "5e7 * x^2"], [6 - 1e-8, 1e-8], 1, [6, 0]),
        (["(x - 2)^2", "(x - 4)^2"], [2, 4], 0, [2.0001, 3.9999]),
        (["-log(x)", "-2 * log(x)"], [2, 4], -0.5, [2.01, 3.99]),
    ],
)
def test_feasible_shares_that_are_not_the_best_fail(agents, best, price, wrong):
    assert certificate(share(agents), best, [price]).holds
    spoilt = certificate(share(agents), wrong, [price])
    assert spoilt.violation < 1e-15
    assert not spoilt.holds


@pytest.mark.parametrize(("price", "holds"), [(9.99, False), (10, True), (10.01, False), (20, False)])
def test_an_agent_that_takes_everything_below_its_maximum_fixes_the_price(price, holds):
    agents = [{"cost": "10 * x", "max": 12}, {"cost": "30 * x", "max": 12}]
    assert certificate(share(agents), [6, 0], [price]).holds == holds


@pytest.mark.parametrize("constant", [0, 1e15])
@pytest.mark.parametrize(
    ("shares", "prices", "holds"),
    [
        ([4, 2, 2, 1], [10, 8], True),
        ([4.001, 2, 1.999, 1], [10, 8], False),
        ([4.001, 1.999, 1.999, 1.001], [10, 8], False),
        ([6, 3, 0, 0], [15, 12], False),
        ([4, 2, 2, 1], [10, 8.001], False),
    ],
)
def test_coupled_costs(constant, shares, prices, holds):
    scenario = share([f"{constant} + {cost}" for cost in COUPLED], {"x": 6, "y": 3})
    assert certificate(scenario, shares, prices).holds == holds


@pytest.mark.parametrize(
    ("shares", "price", "objective"),
    [([4, 2], 8, 24.001), ([4, 2], 8, np.nan), ([4, np.nan], 8, 24), ([4, 2], np.nan, 24), ([4, 2], np.inf, 24)],
)
def test_a_misreported_objective_or_a_missing_number_fails(shares, price, objective):
    assert not certificate(share(["x^2", "2 * x^2"]), shares, [price], objective=objective).holds
