"""Finds the optimal shares under nested limits, when every cost is a sum with a term for each resource.

From the leaves up, each server divides its whole limit among the agents beneath it. A price from above can only make an
agent take less than that. So those amounts become the agents' upper bounds, and they enforce the limit from then on. A
server's price is the lower of its own and its parent's. Above a top server with a limit, the price is 0.
"""

import numpy as np

from apportion.formulas.arrays import Floats, Indices
from apportion.problems.share.model import Costs, ShareProblem, even_shares
from apportion.problems.share.tree import TOP

from .separable_shares import Market


def solve_nested(problem: ShareProblem, agents: Indices) -> tuple[Floats, Floats, bool]:
    """Returns the shares of these agents, the prices by server and resource, and whether the shares are unique."""
    tree, amounts = problem.tree, problem.tree.amounts_at(0)
    low, reach, high = problem.low[agents], problem.reach[agents], problem.high[agents]
    shares, prices = (low + reach) / 2, np.where(tree.exact, 0.0, np.inf)
    for position, server in reversed(list(enumerate(tree.servers))):
        rows = np.flatnonzero(tree.beneath(position)[agents])
        for j in server.bounded if len(rows) else ():
            costs, amount, least, most = Costs(problem, agents[rows]), amounts[position, j], low[rows], reach[rows]
            if server.exact[j] or (high[rows, j].sum() > amount and most[:, j].sum() >= amount):
                total = float(np.clip(amount, least[:, j].sum(), most[:, j].sum()))
                market = Market(costs, j, _start(least, most, j, total), least, most)
                shares[rows, j], prices[position, j] = market.settle(total, high[rows, j])
                reach[rows, j] = high[rows, j] = shares[rows, j]
                if server.exact[j]:
                    low[rows, j] = shares[rows, j]
            if server.parent == TOP and not server.exact[j] and prices[position, j] > 0:
                least, most = low[rows], reach[rows]
                shares[rows, j] = Market(costs, j, (least + most) / 2, least, most).amounts_at(0.0)
    setters = np.zeros(prices.shape, dtype=np.intp)  # the highest server whose price is in force at each
    for position, server in enumerate(tree.servers):
        above, setter = (0.0, TOP) if server.parent == TOP else (prices[server.parent], setters[server.parent])
        is_own = server.exact | (prices[position] < above)
        prices[position], setters[position] = (
            np.where(is_own, prices[position], above),
            np.where(is_own, position, setter),
        )
    return shares, prices, not _has_tie(problem, agents, shares, prices, setters)


def _start(low: Floats, reach: Floats, j: int, total: float) -> Floats:
    totals = (low + reach).sum(axis=0) / 2
    totals[j] = total
    return even_shares(low, reach, totals)


def _has_tie(problem: ShareProblem, agents: Indices, shares: Floats, prices: Floats, setters: Indices) -> bool:
    """Returns whether some agents could exchange amounts at no cost, so that the optimum is not unique.

    Only agents whose price is set by the same server can do so. Any limit between them is assumed to allow it.
    """
    for j in range(shares.shape[1]):
        setter_of = setters[problem.tree.home[agents, j], j]
        for setter in np.unique(setter_of).tolist():
            rows = np.flatnonzero(setter_of == setter)
            own = agents[rows]
            market = Market(Costs(problem, own), j, shares[rows], problem.low[own], problem.reach[own])
            if market.has_tie(shares[rows, j], 0.0 if setter == TOP else prices[setter, j], has_room=setter == TOP):
                return True
    return False
