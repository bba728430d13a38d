"""Seeded flow problems against a planted optimum and against cvxpy.

To plant an optimum, the rates and the waits are drawn first. The servers' rates and the queue limits are then set so
that the Karush-Kuhn-Tucker conditions hold there. That works at scales at which a general solver has no digits left.
"""

import warnings

import cvxpy as cp
import numpy as np
import pytest

from apportion.deploy import load, solve
from apportion.problems.scoring.certificate import Certificate

from support import flow, table


def draw_visits(random):
    """By server and agent. Routes may repeat a server or each other, and servers may have the same visitors."""
    servers, agents = random.integers(1, 9), random.integers(1, 13)
    visits = (random.random((servers, agents)) < random.choice([0.15, 0.5])) * random.choice([1, 1, 1, 2, 3], agents)
    visits[random.integers(servers, size=agents), np.arange(agents)] += 1
    visits = np.hstack([visits, visits[:, : random.integers(3)]])
    return np.vstack([visits, visits[: random.integers(3)], visits[:2].sum(axis=0)])


def solved(visits, capacity, queue_limit, max_rate):
    """The rates, each agent's waiting jobs, each server's wait and the objective."""
    names = [f"s{server}" for server in range(len(visits))]
    agents = [
        {"route": np.repeat(names, route).tolist(), "queue_limit": limit}
        | ({"max_rate": most} if most < np.inf else {})
        for route, limit, most in zip(visits.T, queue_limit.tolist(), max_rate.tolist(), strict=True)
    ]
    solution = solve(load(flow(agents, dict(zip(names, capacity.tolist(), strict=True)), duration=1e-12)))
    assert Certificate(**solution["certificate"]).holds
    waits = table(solution["servers"]).ravel() / capacity
    return *table(solution["optimum"]).T, waits, solution["optimal_objective"]


def check_planted(seed):
    random = np.random.default_rng(seed)
    visits, spread = draw_visits(random), random.choice([0, 0, 1, 3])
    servers, agents = visits.shape

    def sizes(count):
        common = 10.0 ** random.integers(-3, 4)
        return common * random.integers(1, 5, count) * 10.0 ** random.integers(-spread, spread + 1, count)

    best, waits = sizes(agents), sizes(servers) * (random.random(servers) < 0.6)
    load, delays = visits @ best, waits @ visits
    # A server with no wait may be exactly full, and an agent may be at its max_rate without wanting more.
    capacity = np.where(load > 0, load, 1.0) * np.where(waits > 0, 1, random.choice([1, 1.001, 2, 1e6], servers))
    capped = (delays == 0) | (random.random(agents) < 0.3)
    holds = np.where(delays == 0, sizes(agents), capped * delays * random.choice([0, 1, 1e3], agents))
    max_rate = best * np.where(capped, 1, random.choice([np.inf, np.inf, 1.001, 1e6], agents))
    queue_limit = best * (delays + holds)
    rates, queued, found, objective = solved(visits, capacity, queue_limit, max_rate)

    # A small agent gets what large ones leave, so its tolerance is relative to their rates.
    assert (np.abs(rates - best) <= 1e-8 * best + 1e-11 * best.max()).all()
    assert objective == pytest.approx(queue_limit @ np.log(best), abs=1e-10 * queue_limit.sum())
    assert (found >= 0).all()
    assert not found[(capacity > load) | (visits @ ~capped == 0)].any()
    assert queued == pytest.approx(rates * (found @ visits), rel=1e-12, abs=0)
    assert queued[~capped] == pytest.approx(queue_limit[~capped], rel=1e-12, abs=0)
    assert (queued <= queue_limit * (1 + 1e-12)).all()


def check_against_cvxpy(seed):
    random = np.random.default_rng(seed)
    visits = draw_visits(random)
    servers, agents = visits.shape
    capacity, queue_limit = random.choice([2.0, 4, 6, 12], servers), random.choice([1.0, 2, 10], agents)
    max_rate = random.choice([np.inf, np.inf, 0.5, 1, 2], agents)
    rates, _, _, objective = solved(visits, capacity, queue_limit, max_rate)

    x = cp.Variable(agents)
    other = cp.Problem(cp.Maximize(queue_limit @ cp.log(x)), [visits @ x <= capacity, x <= np.minimum(max_rate, 99)])
    with warnings.catch_warnings(action="ignore"):  # it warns of its last digits, which are not compared
        other.solve(cp.CLARABEL)
    assert objective == pytest.approx(other.value, abs=1e-6 * queue_limit.sum())
    assert rates == pytest.approx(x.value, rel=2e-3)  # the square root of its accuracy in the objective


@pytest.mark.parametrize("seed", range(60))
def test_a_planted_optimum_is_found(seed):
    check_planted(seed)


@pytest.mark.parametrize("seed", range(20))
def test_against_cvxpy(seed):
    check_against_cvxpy(seed)


@pytest.mark.exhaustive
@pytest.mark.parametrize("seed", range(60, 1060))
def test_a_thousand_planted_optima_are_found(seed):
    check_planted(seed)


@pytest.mark.exhaustive
@pytest.mark.parametrize("seed", range(20, 520))
def test_five_hundred_against_cvxpy(seed):
    check_against_cvxpy(seed)
