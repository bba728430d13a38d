"""Measures how much each kind of role can learn about the agents' marginal costs, from one run without faults.

Each role is asked to estimate every agent's marginal cost at an even split. It may use the messages that it received
and sent, the algorithm's code and the run's parameters. It does not know the form of any cost. A better estimator may
exist, so the result is a lower bound on what can be learnt.
"""

from collections.abc import Sequence

import numpy as np

from apportion.formulas.arrays import Floats
from apportion.formulas.cost import gradient
from apportion.problems.plan import Delivery, Plan
from apportion.problems.share.algorithms.base import RoundAlgorithm
from apportion.problems.spec import RunSpec
from apportion.protocol.messages.contract import Kind

from .model import Costs, ShareProblem, even_shares
from .view import Clues, View

BLIND = "blind guess"


def measure_leak(
    spec: RunSpec[ShareProblem], plan: Plan, deliveries: Sequence[Delivery], allocation: Floats
) -> dict[str, float]:
    """Returns the error of each kind of role: Σ |estimate − marginal cost| / Σ |marginal cost|.

    The result is empty if the algorithm offers no estimate. Otherwise it also has the error of a blind guess, which
    gives every agent the single number that minimises this error. That is the baseline for someone who knows the costs
    in general, but nothing about any one agent.
    """
    problem, algorithm = spec.problem, spec.algorithm
    assert isinstance(algorithm, RoundAlgorithm)
    even, costs = even_shares(problem.low, problem.reach, problem.capacity), Costs(problem, np.arange(len(allocation)))
    truth = gradient(costs, even)
    truth = np.where(np.isfinite(truth) & (problem.low < problem.high), truth, np.nan)
    if np.isnan(truth).all(axis=0).any() or not np.nansum(np.abs(truth)):
        return {}
    blind = np.nanmedian(truth, axis=0)

    def error(estimate: Floats) -> float:
        known = np.where(np.isfinite(estimate), estimate, blind)
        return float(np.nansum(np.abs(known - truth)) / np.nansum(np.abs(truth)))

    errors = {BLIND: error(blind)}
    for kind in Kind:
        names = [name for name, planned in plan.roles.items() if planned.config.kind is kind]
        estimate = np.full(truth.shape, np.nan)
        # Each server estimates the demands that it meters. Agents do not pool what they know, so the first agent
        # represents them all.
        for name in names[:1] if kind is Kind.AGENT else names:
            view = View(spec, plan, name, deliveries, even)
            if (clues := algorithm.clues(view)) is None:
                return {}
            estimate = np.where(np.isnan(estimate), _estimate(clues, even), estimate)
        if names and kind is Kind.AGENT:  # its own final marginal cost is the price that all agents face
            own = plan.roles[names[0]].agents[0]
            estimate = np.where(np.isnan(estimate), gradient(costs, allocation)[own], estimate)
        if names:
            errors[kind.value] = error(estimate)
    return errors


def _estimate(clues: Clues, at: Floats) -> Floats:
    """Estimates the marginal costs at the shares `at`, by agent and resource.

    For an agent about which there is no clue, the estimate is the last price, or NaN if no price is known.
    """
    estimate = np.full(at.shape, np.nan)
    for agent, j in np.ndindex(*at.shape):
        shares, marginals = (each[:, agent, j] for each in np.broadcast_arrays(clues.shares, clues.marginals))
        if (known := np.isfinite(shares + marginals)).any():
            estimate[agent, j] = _read_off(shares[known], marginals[known], float(at[agent, j]))
        elif clues.last_prices is not None:
            estimate[agent, j] = clues.last_prices[j]
    return estimate


def _read_off(shares: Floats, marginals: Floats, at: float) -> float:
    """Estimates the marginal cost at the share `at` from known points.

    It interpolates linearly between the points. Beyond them it assumes a quadratic cost or a logarithmic utility.
    """
    order = np.lexsort([marginals, shares])
    shares, marginals = shares[order], marginals[order]
    marginal, nearest = float(np.interp(at, shares, marginals)), float(np.clip(at, shares[0], shares[-1]))
    if nearest <= 0 or at <= 0:
        return marginal
    return marginal * (at / nearest if marginal > 0 else nearest / at)
