"""The central optimum of a share problem."""

import numpy as np

from ..protocol.arrays import Floats, Mask
from ..protocol.best_share import best_amount
from ..protocol.cost import gradient, hessian
from ..scenarios.share import Costs, ShareProblem, even_shares
from .optimum import Optimum

_NEGLIGIBLE = 1e-6  # of a typical share
_ROUNDING = 1e-14  # of a total


def share_optimum(problem: ShareProblem, present: Mask) -> Optimum:
    """If those present want less than the capacity, each gets its maximum."""
    allocation = np.zeros_like(problem.low)
    agents = np.flatnonzero(present)
    if not len(agents):
        return Optimum(allocation, 0.0, np.zeros_like(problem.capacity))
    costs = Costs(problem, agents)
    solve = _separable if costs.separable else _coupled
    allocation[agents], prices, unique = solve(costs, problem.low[agents], problem.reach[agents], problem.capacity)
    return Optimum(allocation, float(costs.derivative(allocation[agents]).sum()), prices, unique)


def _separable(costs: Costs, low: Floats, high: Floats, capacity: Floats) -> tuple[Floats, Floats, bool]:
    shares = even_shares(low, high, capacity)
    prices = np.zeros_like(capacity)
    unique = True
    for j in range(len(capacity)):
        if (low[:, j] < high[:, j]).any():
            shares[:, j], prices[j], is_unique = _clear_market(costs, j, shares, low, high)
            unique &= is_unique
    return shares, prices, unique


def _clear_market(costs: Costs, j: int, shares: Floats, low: Floats, high: Floats) -> tuple[Floats, float, bool]:
    """Narrows one price until the total is met, or else to two neighbouring floats.

    Agents that leap between those two share what is left. A step is by the secant while that pays, or else bisects.
    """
    target, enough = shares[:, j].sum(), _ROUNDING * np.abs(shares[:, j]).sum()
    # At an even split, nobody wants more at the least marginal cost, and nobody wants less above the greatest.
    marginals = np.nan_to_num(costs.derivative(shares, j)[low[:, j] < high[:, j]])
    cheap, dear = _rank(marginals.min()), _rank(marginals.max()) + 1
    less = best_amount(costs, j, _unrank(cheap), shares, low, high)
    more = high[:, j] if np.isinf(_unrank(dear)) else best_amount(costs, j, _unrank(dear), shares, low, high)
    older, newer = (_unrank(dear), more.sum() - target), (_unrank(cheap), less.sum() - target)  # prices and excesses
    pays = True
    while dear - cheap > 1 and abs(newer[1]) > enough:
        secant = newer[0] - newer[1] * (newer[0] - older[0]) / (newer[1] - older[1])
        is_secant = pays and _unrank(cheap) < secant < _unrank(dear)
        middle = _rank(secant) if is_secant else (cheap + dear) // 2
        shares[:, j] = best_amount(costs, j, _unrank(middle), shares, low, high)
        older, newer = newer, (_unrank(middle), shares[:, j].sum() - target)
        pays = not is_secant or abs(newer[1]) < abs(older[1]) / 2
        if newer[1] < 0:
            cheap, less = middle, shares[:, j].copy()
        else:
            dear, more = middle, shares[:, j].copy()
    leaps, left = more - less, target - less.sum()
    amounts = less + leaps * np.clip(left / leaps.sum(), 0, 1) if leaps.sum() > 0 else less
    negligible = _NEGLIGIBLE * np.abs(amounts).mean()
    is_unique = (leaps > negligible).sum() < 2 or min(left, leaps.sum() - left) <= negligible
    return amounts, newer[0] if abs(newer[1]) <= enough else _unrank(cheap), bool(is_unique)


def _rank(value: float) -> int:
    """A float's place among all floats, so that 64 halvings find any of them."""
    place = int(np.float64(abs(value)).view(np.int64))
    return -place if value < 0 else place


def _unrank(place: int) -> float:
    value = float(np.int64(abs(place)).view(np.float64))
    return -value if place < 0 else value


def _coupled(costs: Costs, low: Floats, high: Floats, capacity: Floats) -> tuple[Floats, Floats, bool]:
    from scipy import sparse  # slow to load, and separable costs do without it

    from .interior_point import minimise

    start = even_shares(low, high, capacity)
    cornered = np.isclose(start, low, rtol=1e-12, atol=0) | np.isclose(start, high, rtol=1e-12, atol=0)
    low, high = np.where(cornered, start, low), np.where(cornered, start, high)
    totals = sparse.csr_array(sparse.kron(np.ones((1, len(low))), sparse.eye_array(len(capacity))))
    shares, prices = minimise(lambda at: gradient(costs, at), lambda at: hessian(costs, at), totals, start, low, high)
    return shares, prices, _is_unique(costs, shares, low, high)


def _is_unique(costs: Costs, shares: Floats, low: Floats, high: Floats) -> bool:
    """It is, unless moves that cost their agents nothing can cancel out in the totals.

    The barrier method ends in the middle of the set of optima, so a share that it leaves at a bound is there in all.
    """
    typical = np.abs(shares).mean(axis=0)
    free = (shares - low > _NEGLIGIBLE * typical) & (high - shares > _NEGLIGIBLE * typical)
    blocks = np.where(free[:, :, None] & free[:, None, :], hessian(costs, shares), 0.0)
    diagonal = np.arange(shares.shape[1])
    own = blocks[:, diagonal, diagonal]
    scale = np.where(own > 0, own**-0.5, 1.0)
    blocks *= scale[:, :, None] * scale[:, None, :]
    blocks[:, diagonal, diagonal] += ~free
    curvatures, directions = np.linalg.eigh(blocks)
    moves = (directions * scale[:, :, None]).transpose(0, 2, 1)[curvatures < 1e-9]
    moves /= np.linalg.norm(moves, axis=1, keepdims=True)
    return not len(moves) or int(np.linalg.matrix_rank(moves, tol=1e-6)) == len(moves)
