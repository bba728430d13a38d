"""Checks an answer to a share problem, without searching for a better one.

At prices p and capacities C, the dual value is p·C plus each agent's minimum of f(y) − p·y within its own bounds. No
allocation costs less than that. The objective exceeds it by the sum of the agents' regrets. An agent's regret is what
it could save by moving from its share to its best share at those prices. A convex cost lies above its tangents, so a
regret can be bounded from slopes alone, and constant terms do not matter.

Each regret is divided by that agent's own turnover, which is the price times the sum of its share and the move. The gap
is the largest of these ratios. So it does not depend on the size of the objective, or on any other agent's cost.

On a tree, each agent faces the price of the server that meters it. The dual value is then a bound only if no server
with a limit has a higher price than its parent, where the price above a top server is 0. The objective exceeds the dual
value by one more term for each such server: the difference of the two prices, times the room left under the limit.

A weighted sum adds its price, times an agent's weight in the sum, to the price that the agent faces. It also adds a
similar term for the room left at its bound.
"""

import numpy as np

from apportion.formulas.arrays import Floats, Mask
from apportion.formulas.cost import gradient, hessian
from apportion.problems.scoring.certificate import UNPROVEN, Certificate

from .model import Costs, ShareProblem

_ROUNDING = 1e-12  # a move of less than this fraction of a share is not counted
_SLIGHT = 1e-6  # this fraction of the mean share is the scale for an agent that holds nothing
_STRIDE = 4.0  # each tangent is taken this many times as far from the share as the one before
_LEVEL = 1e-12  # if a slope is this close to the price, relatively, one tangent is used up to the bound
_NO_SUMS = np.zeros(0)


def share_certificate(
    problem: ShareProblem,
    present: Mask,
    allocation: Floats,
    objective: float,
    prices: Floats,
    sum_prices: Floats = _NO_SUMS,
) -> Certificate:
    """Returns the certificate of an answer. `prices` is indexed by server and resource."""
    agents, tree = np.flatnonzero(present), problem.tree
    costs, shares = Costs(problem, agents), allocation[agents]
    with np.errstate(all="ignore"):
        values = costs.derivative(shares)
        if not all(np.isfinite(each).all() for each in (allocation, objective, prices, sum_prices, values)):
            return UNPROVEN
        low, high, reach = problem.low[agents], problem.high[agents], problem.reach[agents]
        amounts, totals, sizes = tree.amounts_at(0), tree.totals(shares, agents), tree.totals(np.abs(shares), agents)
        # If the agents that are present cannot meet a capacity, the target is the most that they can take.
        targets = np.where(tree.exact, tree.totals(high, agents, at_most=amounts), amounts)
        excess = np.where(tree.exact, np.abs(totals - targets), totals - targets)
        rounding = 1e-6 * np.abs(shares).sum(axis=0)  # shares of both signs may be far larger than their total
        violation = max(
            _worst(excess, np.abs(targets) + rounding),
            _worst(low - shares, np.abs(low) + rounding),
            _worst(shares - high, np.abs(high) + rounding),
            _worst(np.abs(allocation[~present]), problem.capacity),
        )
        # No agent can hold more than its `reach`, but at a correct price it should not want more either.
        high, faced = np.minimum(high, reach + problem.most), problem.faced_prices(prices, sum_prices, agents)
        if costs.separable:
            gaps = [_separable_gap(costs, j, price, shares, low, reach, high) for j, price in enumerate(faced.T)]
        else:
            gaps = [_coupled_gap(costs, faced, shares, low, high)]
        above = tree.of_parents(prices)
        premium, level = np.where(tree.exact, 0.0, above - prices), np.maximum(np.abs(prices), np.abs(above))
        room = np.where(premium > 0, amounts - totals, 0.0)
        gaps += [_worst(-premium, level), _worst(premium * room, level * (sizes + np.abs(room)))]
        if sums := problem.sums:
            reached = sums.values(allocation[:, 0])
            violation = max(violation, _worst(sums.breaches(reached), np.ones(1)))
            gaps.append(_worst(sums.unused(reached, sum_prices), sums.scale))
        turnover = np.abs(faced * shares).sum() + 1e-6 * np.abs(values).sum()  # the second allows for rounding
        gaps.append(_worst(np.abs(objective - values.sum()), turnover))
    return Certificate(violation, max(gaps))


def _separable_gap(
    costs: Costs, j: int, price: Floats, shares: Floats, low: Floats, reach: Floats, high: Floats
) -> float:
    """Returns the largest relative regret for resource `j`.

    It steps away from each share in both directions. The saving on each step is bounded by the slope at the start of
    that step, and these bounds are added up.
    """
    amounts, least, most = shares[:, j], low[:, j], high[:, j]
    first = _ROUNDING * (np.abs(amounts) + _ROUNDING * (most - least))
    probe, last_checked = shares.copy(), reach[:, j] + first  # a cost is known to be convex only up to `reach`
    # At a price near 0, the agent's own slope gives the scale. Close to a bound a slope may be arbitrarily steep.
    leeway = np.minimum(np.abs(amounts), np.minimum(amounts - least, most - amounts))
    size = np.abs(amounts) + _SLIGHT * np.minimum(np.abs(amounts).mean(), most - least)
    turnover = np.abs(price) * size + np.fmax(np.abs(costs.derivative(shares, j)) * leeway, 0.0)
    regret = np.zeros_like(amounts)
    for direction, room in ((1, most - amounts), (-1, amounts - least)):
        distance, walking = first, (first < room) & (first > 0)
        while walking.any():
            probe[:, j] = np.minimum(amounts + direction * distance, last_checked)
            saving = direction * (price - costs.derivative(probe, j))
            walking &= ~((saving <= 0) | (np.isnan(saving) & (probe[:, j] > reach[:, j])))
            if not walking.any():
                break
            end = np.where(saving <= _LEVEL * np.abs(price), room, np.minimum(_STRIDE * distance, room))
            regret += np.where(walking, saving * (end - distance), 0.0)
            turnover += np.where(walking, np.abs(price) * (end - distance), 0.0)
            distance, walking = end, walking & (end < room)
    return _worst(regret, turnover + regret)


def _coupled_gap(costs: Costs, prices: Floats, shares: Floats, low: Floats, high: Floats) -> float:
    """Returns the largest relative regret when costs couple the resources.

    An agent's regret is bounded by its tangent plane, at the corner of its bounds where that plane is lowest.
    """
    amounts, saving = np.abs(shares), prices - gradient(costs, shares)
    room = np.where(saving > 0, high - shares, shares - low) - _ROUNDING * (amounts + amounts.mean(axis=0))
    curvatures = np.nan_to_num(np.abs(hessian(costs, shares)), nan=0.0, posinf=0.0)
    rounding = np.einsum("ijk,ik->ij", curvatures, _ROUNDING * amounts)  # the slopes' error from rounded shares
    regret = np.where(room > 0, np.maximum(np.abs(saving) - rounding, 0.0) * room, 0.0)
    return _worst(regret, np.abs(prices) * (amounts + room) + regret)


def _worst(excess: Floats, scale: Floats) -> float:
    """Returns the largest excess / scale. An excess of at most 0 counts as 0, and a NaN counts as infinite."""
    ratios = np.where(excess <= 0, 0.0, excess / scale)
    worst = float(np.max(ratios, initial=0.0))
    return np.inf if np.isnan(worst) else worst
