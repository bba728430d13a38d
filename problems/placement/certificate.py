"""The certificates of an optimal placement, and of an upper bound on all placements.

Both rely on weak duality. At any prices of at least 0, no division of a server's resources gives its agents more
utility than the value of those resources plus the agents' surpluses. The solver supplies the prices, but they need not
be trusted: poor prices only raise the bound, and the certificate then fails.
"""

import numpy as np

from apportion.formulas.arrays import Floats, Indices
from apportion.problems.scoring.certificate import Certificate

from .model import PlacementProblem
from .surplus import surpluses

_NUDGE = 1e-6  # the relative step of a finite difference
_NEGLIGIBLE = 1e-150  # in utility
_FAILED = Certificate(1.0, 1.0)


def certify_placement(
    problem: PlacementProblem, homes: Indices, amounts: Floats, utility: float, prices: list[Floats]
) -> Certificate:
    """Checks that the amounts fit and give `utility`, and that no placement, however it is divided, gives more.

    `prices` has a table for each server, with a row for each set of agents. The violation and the gap are both capped
    at 1.
    """
    if not (np.isfinite(amounts).all() and np.isin(homes, np.arange(len(problem.servers))).all()):
        return _FAILED
    used = np.zeros_like(problem.capacity)
    np.add.at(used, homes, amounts)
    violation = max(
        _worst_part(used - problem.capacity, problem.capacity), _worst_part(-amounts, problem.capacity[homes])
    )

    prices = [np.maximum(table, 0) for table in prices]
    bound = _dual_value(problem, prices[0])[0] if len(prices) == 1 else _best_of_all_placements(problem, prices)
    actual = _utilities(problem, amounts).sum()
    gap = np.abs([bound - actual, utility - actual]).max() / utility_scale(problem, amounts)
    return Certificate(violation, float(np.fmin(gap, 1.0)))


def certify_bound(problem: PlacementProblem, bound: float, prices: Floats) -> Certificate:
    """Checks that no placement gives more than `bound`. It does not check that any placement comes close to it.

    `prices` has a row for each server. The gap is by how much their dual value exceeds the bound, and at most 1.
    """
    if not (np.isfinite(bound) and np.isfinite(prices).all() and (prices >= 0).all()):
        return _FAILED
    value, scale = _dual_value(problem, prices)
    return Certificate(0.0, float(np.fmin(np.maximum(value - bound, 0) / scale, 1.0)))


def utility_scale(problem: PlacementProblem, amounts: Floats) -> float:
    """Returns the scale against which a difference in utility is measured.

    Utilities can cancel or be 0, as log 1 is. So the scale is the sum of their absolute values, plus the value of the
    amounts at their marginal utilities.
    """
    utilities = _utilities(problem, amounts)
    margins = np.abs(utilities - _utilities(problem, amounts * (1 - _NUDGE))) / _NUDGE
    return float(np.abs(utilities).sum() + margins[np.isfinite(margins)].sum()) + _NEGLIGIBLE


def _utilities(problem: PlacementProblem, amounts: Floats) -> Floats:
    return np.array([guest.utility(row) for guest, row in zip(problem.guests, amounts, strict=True)])


def _worst_part(excess: Floats, capacity: Floats) -> float:
    """Returns the largest excess as a fraction of its capacity, capped at 1. Any excess over 0 capacity counts as 1."""
    breached = excess > 0
    return float((excess[breached] / np.maximum(capacity, excess)[breached]).max(initial=0.0))


def _dual_value(problem: PlacementProblem, prices: Floats) -> tuple[float, float]:
    """Returns the bound if each agent buys where its surplus is highest, and the sum of its terms' absolute values."""
    agents, servers = np.indices((len(problem.agents), len(problem.servers))).reshape(2, -1)
    offers = surpluses(problem, agents, prices[servers], problem.capacity[servers])
    terms = np.append(offers.reshape(len(problem.agents), -1).max(axis=1), prices * problem.capacity)
    return float(terms.sum()), float(np.abs(terms).sum()) + _NEGLIGIBLE


def _best_of_all_placements(problem: PlacementProblem, prices: list[Floats]) -> float:
    """Returns the largest sum of the servers' bounds, over every way to assign the agents to the servers."""
    known: dict[bytes, Floats] = {}  # servers are often alike
    tables = []
    for capacity, table in zip(problem.capacity, prices, strict=True):
        if (key := capacity.tobytes()) not in known:
            known[key] = _bounds_of_sets(problem, capacity, table)
        tables.append(known[key])
    best = tables[0]
    for table in tables[1:-1]:
        best = _merged(best[:, None], table[:, None])[:, 0]
    return float((best + tables[-1][::-1]).max())


def _bounds_of_sets(problem: PlacementProblem, capacity: Floats, prices: Floats) -> Floats:
    """Returns one server's bound for every set of agents.

    A set is indexed by the number whose bits mark its members.
    """
    count = len(problem.agents)
    sets, agents = np.nonzero(np.arange(2**count)[:, None] >> np.arange(count) & 1)
    offers = surpluses(problem, agents, prices[sets], np.broadcast_to(capacity, (len(sets), len(capacity))))
    bounds: Floats = prices @ capacity + np.bincount(sets, offers)
    return bounds


def _merged(first: Floats, second: Floats) -> Floats:
    """Returns, for each set of agents, the largest total over all ways to split it between the two tables.

    Each column is a separate pair of tables. The last agent is absent, in the first part or in the second part, which
    gives three problems of the same form with one agent fewer.
    """
    if len(first) == 1:
        return first + second
    (first_without, first_with), (second_without, second_with) = np.split(first, 2), np.split(second, 2)
    cases = _merged(
        np.hstack([first_without, first_with, first_without]), np.hstack([second_without, second_without, second_with])
    )
    absent, in_first, in_second = np.split(cases, 3, axis=1)
    return np.vstack([absent, np.maximum(in_first, in_second)])
