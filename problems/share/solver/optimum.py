"""The central optimum of a share problem."""

import numpy as np

from apportion.formulas.arrays import Mask
from apportion.problems.scoring.certificate import EXACT
from apportion.problems.scoring.optimum import Optimum
from apportion.problems.share.certificate import share_certificate
from apportion.problems.share.model import Costs, ShareProblem

from .coupled_shares import solve_coupled
from .nested_coupled_shares import solve_nested_coupled
from .nested_shares import solve_nested
from .separable_shares import solve_separable


def share_optimum(problem: ShareProblem, present: Mask) -> Optimum:
    """The optimum of the agents present, for a problem with no schedule. The prices are by server and resource.

    If those present want less than a capacity, each gets its maximum.

    Where a range of prices is valid, the price is the least of them, which is the cost of the last unit handed out.
    If every agent is at its minimum, the range has no lower end, and the price is the cost of the next unit.
    """
    tree, allocation, agents = problem.tree, np.zeros_like(problem.low), np.flatnonzero(present)
    sum_prices = np.zeros(len(problem.sums.names) if problem.sums else 0)
    if not len(agents):
        return Optimum(allocation, 0.0, np.zeros(tree.exact.shape), True, EXACT, sum_prices)
    costs = Costs(problem, agents)
    if problem.sums:
        from apportion.problems.share.sums.solver import solve_with_sums  # which loads scipy

        amounts, price, sum_prices, unique = solve_with_sums(problem, agents)
        shares, prices = amounts[:, None], np.array([[price]])
    elif tree.is_plain:
        low, reach, high = problem.low[agents], problem.reach[agents], problem.high[agents]
        totals = np.clip(problem.capacity, low.sum(axis=0), reach.sum(axis=0))
        shares, prices, unique = (solve_separable if costs.separable else solve_coupled)(
            costs, low, reach, high, totals
        )
        prices = np.where(tree.exact, prices, 0.0)
    else:
        shares, prices, unique = (solve_nested if costs.separable else solve_nested_coupled)(problem, agents)
    allocation[agents], objective = shares, float(costs.derivative(shares).sum())
    certificate = share_certificate(problem, present, allocation, objective, prices, sum_prices)
    return Optimum(allocation, objective, prices + 0.0, unique, certificate, sum_prices)  # −0 + 0 is 0
