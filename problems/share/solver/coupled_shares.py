"""Finds the optimal shares when some agent's cost couples several resources."""

import numpy as np

from apportion.formulas.arrays import Floats, Indices
from apportion.formulas.cost import gradient, hessian
from apportion.problems.scoring.interior_point import minimise
from apportion.problems.share.model import Costs, even_shares

_ROUNDING = 1e-13  # relative to a share or a total
_NEGLIGIBLE = 1e-7  # relative to a typical share


def solve_coupled(
    costs: Costs, low: Floats, reach: Floats, high: Floats, totals: Floats
) -> tuple[Floats, Floats, bool]:
    """Returns the shares, the prices, and whether the shares are unique. `reach` is `high`, capped to be finite."""
    # If a total leaves the agents no choice, their shares are fixed, as the barrier method needs an interior point.
    all_low = totals - low.sum(axis=0) <= _ROUNDING * np.abs(low).sum(axis=0)
    all_high = ~all_low & (reach.sum(axis=0) - totals <= _ROUNDING * np.abs(reach).sum(axis=0))
    least, most = np.where(all_high, reach, low), np.where(all_low, low, reach)
    shares = minimise(costs, even_shares(least, most, totals), least, most, totals)
    curvatures = finite_curvatures(costs, shares)
    last, following = price_range(gradient(costs, shares), curvatures, shares, low, high)
    prices = np.where(last > -np.inf, last, np.where(following < np.inf, following, 0.0))
    return shares, prices, are_independent(free_moves(curvatures, shares, least, most)[1])


def finite_curvatures(costs: Costs, shares: Floats) -> Floats:
    return np.nan_to_num(hessian(costs, shares), nan=0.0, posinf=0.0, neginf=0.0)


def price_range(slopes: Floats, curvatures: Floats, shares: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Returns the marginal cost of each resource's last unit and of its next unit, or −∞ and +∞ if there is none.

    A marginal cost is only as accurate as the shares are. So if several agree, the most accurate one sets the price.
    """
    margin = 3 * _ROUNDING * (np.abs(shares) + np.abs(shares).mean(axis=0))
    doubt = np.einsum("ijk,ik->ij", np.abs(curvatures), _ROUNDING * np.abs(shares))
    above_low, below_high = (np.isfinite(slopes) & (room > margin) for room in (shares - low, high - shares))
    dearest = np.argmax(np.where(above_low, slopes - doubt, -np.inf), axis=0)
    cheapest = np.argmin(np.where(below_high, slopes + doubt, np.inf), axis=0)
    last, following, its_doubt = (
        table[agents, np.arange(shares.shape[1])]
        for table, agents in ((slopes, dearest), (slopes, cheapest), (doubt, cheapest))
    )
    last = np.where(below_high.any(axis=0), np.minimum(last, following + its_doubt), last)
    return np.where(above_low.any(axis=0), last, -np.inf), np.where(below_high.any(axis=0), following, np.inf)


def free_moves(curvatures: Floats, shares: Floats, low: Floats, high: Floats) -> tuple[Indices, Floats]:
    """Returns the moves that cost an agent nothing at the prices, as the agent and the direction of each move.

    The barrier method ends in the middle of the set of optima. So a share that it leaves at a bound is at that bound in
    every optimum.
    """
    typical = np.abs(shares).mean(axis=0)
    free = np.minimum(shares - low, high - shares) > _NEGLIGIBLE * np.minimum(typical, high - low)
    blocks = np.where(free[:, :, None] & free[:, None, :], curvatures, 0.0)
    diagonal = np.arange(shares.shape[1])
    own = blocks[:, diagonal, diagonal]
    scale = np.where(own > 0, own**-0.5, 1.0)
    blocks = blocks * scale[:, :, None] * scale[:, None, :]
    blocks[:, diagonal, diagonal] += ~free
    bends, directions = np.linalg.eigh(blocks)
    directions = directions * (free * scale / np.where(typical > 0, typical, 1.0))[:, :, None]
    moves = directions.transpose(0, 2, 1)[bends < 1e-12]
    return np.nonzero(bends < 1e-12)[0], moves / np.linalg.norm(moves, axis=1, keepdims=True)


def are_independent(effects: Floats) -> bool:
    """Returns whether the free moves' effects on the totals are linearly independent, so the optimum is unique."""
    if not len(effects) or len(effects) > effects.shape[1]:
        return not len(effects)
    return int(np.linalg.matrix_rank(effects, tol=1e-7)) == len(effects)
