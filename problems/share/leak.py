"""How much each kind of role can learn of the agents' marginal costs, from one healthy run.

The question put to a role is: what is each agent's marginal cost at an even split? It may use the messages that it
heard and sent, the algorithm's code and the run's parameters. It does not know the form of any cost. A cleverer
estimate may do better, so the result is a lower bound on what can be learnt.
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
    """By kind of role, Σ |estimate − marginal cost| / Σ |marginal cost|. Empty if the algorithm offers no estimate.

    The blind guess gives every agent the one number that makes this error least. It shows what is left to learn for
    someone who knows what costs are like in general, and nothing of any one agent.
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
        # Each server speaks of the demands that it meters. One agent stands for all, as agents do not pool their news.
        for name in names[:1] if kind is Kind.AGENT else names:
            view = View(spec, plan, name, deliveries, even)
            if (clues := algorithm.clues(view)) is None:
                return {}
            estimate = np.where(np.isnan(estimate), _estimate(clues, even), estimate)
        if names and kind is Kind.AGENT:  # its own marginal cost, where it ends, is the price that all agents face
            own = plan.roles[names[0]].agents[0]
            estimate = np.where(np.isnan(estimate), gradient(costs, allocation)[own], estimate)
        if names:
            errors[kind.value] = error(estimate)
    return errors


def _estimate(clues: Clues, at: Floats) -> Floats:
    """By agent and resource. An agent of which there is no clue gets the last price, or NaN if none is known."""
    estimate = np.full(at.shape, np.nan)
    for agent, j in np.ndindex(*at.shape):
        shares, marginals = (each[:, agent, j] for each in np.broadcast_arrays(clues.shares, clues.marginals))
        if (known := np.isfinite(shares + marginals)).any():
            estimate[agent, j] = _read_off(shares[known], marginals[known], float(at[agent, j]))
        elif clues.last_prices is not None:
            estimate[agent, j] = clues.last_prices[j]
    return estimate


def _read_off(shares: Floats, marginals: Floats, at: float) -> float:
    """Between two points by a straight line. Beyond them as if the cost were a square, or the utility a logarithm."""
    order = np.lexsort([marginals, shares])
    shares, marginals = shares[order], marginals[order]
    marginal, nearest = float(np.interp(at, shares, marginals)), float(np.clip(at, shares[0], shares[-1]))
    if nearest <= 0 or at <= 0:
        return marginal
    return marginal * (at / nearest if marginal > 0 else nearest / at)
