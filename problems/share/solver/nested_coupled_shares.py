"""Finds the optimal shares under nested limits, when some agent's cost couples several resources.

The barrier method handles only sums that are fixed. So each server gets a "spare" agent as a slack variable. That agent
has no cost, takes what is left of the server's limits, and counts only in that server's sums.
"""

import numpy as np
from scipy import sparse

from apportion.formulas.arrays import Floats, Indices, Mask
from apportion.formulas.cost import gradient
from apportion.problems.scoring.interior_point import Sums, minimise
from apportion.problems.share.model import Costs, ShareProblem
from apportion.problems.share.tree import TOP, Tree

from .coupled_shares import are_independent, finite_curvatures, free_moves, price_range

_ROUNDING = 1e-13
_REMAINDER = 1e-15  # relative to an agent's range
_REACHED = 1e-9  # a limit is reached if the total is this close to it, relatively


def solve_nested_coupled(problem: ShareProblem, agents: Indices) -> tuple[Floats, Floats, bool]:
    """Returns the shares of these agents, the prices by server and resource, and whether the shares are unique."""
    tree, costs, amounts = problem.tree, Costs(problem, agents), problem.tree.amounts_at(0)
    low, reach = problem.low[agents], problem.reach[agents]
    part = tree.of_homes(_even_parts(tree, agents, low, reach), agents)
    # A share that starts on a bound has no other choice. It is fixed, as the barrier method needs an interior point.
    least, most = np.where(part >= 1 - _ROUNDING, reach, low), np.where(part <= _ROUNDING, low, reach)
    start = np.clip(low + part * (reach - low), least, most)
    spare = np.where(np.isfinite(amounts) & ~tree.exact, amounts - tree.totals(start, agents), 0.0)
    spare[spare <= _ROUNDING * amounts] = 0.0
    most_spare = np.where(spare > 0, 2 * (amounts - tree.totals(low, agents)), 0.0)
    sums, start = _NestedSums(tree, agents, np.isfinite(amounts)), np.vstack([start, spare])
    bounds = np.vstack([least, 0 * spare]), np.vstack([most, most_spare])
    shares = minimise(_WithSpare(costs, len(agents)), start, *bounds, sums.of(start), sums)[: len(agents)]
    # The method stops just short of a bound. If no agent wants a resource, that remainder would be its whole total, so
    # it is removed.
    shares = np.where((shares - least <= _REMAINDER * (most - least)).all(axis=0), least, shares)

    is_full = tree.exact | (tree.totals(shares, agents) >= amounts - _REACHED * tree.totals(np.abs(shares), agents))
    curvatures = finite_curvatures(costs, shares)
    movers, moves = free_moves(curvatures, shares, least, most)
    prices = _prices(problem, agents, slopes := gradient(costs, shares), curvatures, shares, is_full)
    # A server at its limit restricts a move only if it has a price of its own.
    is_held = tree.exact | (tree.of_parents(prices) - prices > _REACHED * np.nanmedian(np.abs(slopes), axis=0))
    if len(moves) > is_held.sum():
        return shares, prices, False
    return shares, prices, are_independent(_NestedSums(tree, agents, is_held).effects(movers, moves))


class _NestedSums(Sums):
    """A sum for each server and resource that is `counted`, over the agents beneath it and its own spare agent."""

    def __init__(self, tree: Tree, agents: Indices, counted: Mask) -> None:
        self._shape = (len(agents) + len(tree.servers), counted.shape[1])
        cells = [
            np.append(np.flatnonzero(tree.beneath(position)[agents]), len(agents) + position) * self._shape[1] + j
            for position, j in np.argwhere(counted).tolist()
        ]
        ends = np.cumsum([0, *map(len, cells)])
        entries = (np.ones(ends[-1]), np.concatenate([np.zeros(0, dtype=np.intp), *cells]), ends)
        self._matrix = sparse.csr_array(entries, shape=(len(cells), self._shape[0] * self._shape[1]))

    def of(self, shares: Floats) -> Floats:
        return np.asarray(self._matrix @ shares.ravel())

    def charged(self, prices: Floats) -> Floats:
        return np.reshape(self._matrix.T @ prices, self._shape)

    def moves(self, inverses: Floats, rise: Floats) -> Floats:
        moves: Floats = np.einsum("ijk,ik->ij", inverses, self.charged(rise))
        return moves

    def response(self, inverses: Floats) -> Floats:
        blocks = sparse.bsr_array((inverses, np.arange(len(inverses)), np.arange(len(inverses) + 1)))
        response: Floats = (self._matrix @ blocks @ self._matrix.T).toarray()
        # A limit that equals the sum of the limits beneath it is redundant, and would make this matrix singular.
        return response + np.diag(_ROUNDING * response.diagonal())

    def effects(self, movers: Indices, moves: Floats) -> Floats:
        """For each move of one agent, the change in each sum."""
        effects = np.zeros((len(moves), self._matrix.shape[0]))
        for row, (agent, move) in enumerate(zip(movers.tolist(), moves, strict=True)):
            effects[row] = self._matrix[:, agent * len(move) : (agent + 1) * len(move)] @ move
        return effects


class _WithSpare:
    """The agents' costs, followed by a cost of 0 for each spare agent."""

    separable = False

    def __init__(self, costs: Costs, agents: int) -> None:
        self._costs, self._agents = costs, agents

    def derivative(self, shares: Floats, *resources: int) -> Floats:
        own = self._costs.derivative(shares[: self._agents], *resources)
        return np.concatenate([own, np.zeros(len(shares) - self._agents)])


def _even_parts(tree: Tree, agents: Indices, low: Floats, reach: Floats) -> Floats:
    """Returns a feasible starting point, by server and resource.

    Each entry is the fraction of the way from their lower bounds to their upper bounds that the server's callers go.
    """
    amounts, least, most = tree.amounts_at(0), tree.direct_totals(low, agents), tree.direct_totals(reach, agents)
    floor, ceiling, parts = np.zeros((3, *amounts.shape))  # the first two bound each server's own total
    for position, server in reversed(list(enumerate(tree.servers))):
        ceiling[position] = np.clip(amounts[position], least[position], most[position])
        floor[position] = np.where(server.exact, ceiling[position], least[position])
        if server.parent != TOP:
            least[server.parent] += floor[position]
            most[server.parent] += ceiling[position]
    for position, server in enumerate(tree.servers):
        above = 0.5 if server.parent == TOP else parts[server.parent]
        total, room = floor[position] + above * (ceiling - floor)[position], (most - least)[position]
        np.divide(total - least[position], room, out=parts[position], where=room > 0)
    return np.asarray(parts)


def _prices(
    problem: ShareProblem, agents: Indices, slopes: Floats, curvatures: Floats, shares: Floats, is_full: Mask
) -> Floats:
    """Returns the prices by server and resource.

    A server below its limit has its parent's price. A server at its limit has the marginal cost of the last unit
    beneath it.
    """
    tree, low, high = problem.tree, problem.low[agents], problem.high[agents]
    setters, prices = np.zeros(is_full.shape, dtype=np.intp), np.zeros(is_full.shape)
    for position, server in enumerate(tree.servers):
        setters[position] = np.where(
            is_full[position], position, TOP if server.parent == TOP else setters[server.parent]
        )
    setter_of = setters[tree.home[agents], np.arange(shares.shape[1])]
    last, following = np.full((2, *is_full.shape), -np.inf)
    for position, server in reversed(list(enumerate(tree.servers))):
        bounds = (np.where(setter_of == position, bound, shares) for bound in (low, high))
        own, following[position] = price_range(slopes, curvatures, shares, *bounds)
        last[position] = np.maximum(last[position], own)
        if server.parent != TOP:
            last[server.parent] = np.maximum(last[server.parent], np.where(server.exact, -np.inf, last[position]))
    for position, server in enumerate(tree.servers):
        above = np.zeros(shares.shape[1]) if server.parent == TOP else prices[server.parent]
        own = np.where(last[position] > -np.inf, last[position], following[position])
        own = np.where(is_full[position] & np.isfinite(own), own, above)
        prices[position] = np.where(server.exact, own, np.minimum(own, above))
    return prices
