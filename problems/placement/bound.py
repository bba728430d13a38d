"""An upper bound on the utility of any placement: the optimum if each agent could be split over several servers.

That relaxed problem is convex, and this module minimises its dual. Each server's resources get prices, and each agent
buys at the server where its surplus (utility minus payment) is highest. The dual value is the sum of those surpluses
and the value of all resources at those prices. Any prices give a valid bound, so a search that stops early only makes
the bound looser.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy import optimize

from apportion.formulas.arrays import Floats
from apportion.servers.placement.division import Division, Guest

from .model import PlacementProblem

_GRID = np.geomspace(1, 1e-12, 4000)  # fractions of the largest capacity
_SMOOTHING = np.geomspace(0.3, 3e-5, 7)  # softens the maximum over servers; in units of an agent's typical spending
_STEPS = 300
_LOG_PRICE_RANGE = 60.0
_PROHIBITIVE = 1e200  # the price of a resource that a server lacks


class Bound(NamedTuple):
    """A total utility that no placement exceeds, with the prices that prove it."""

    utility: float
    prices: Floats  # a row for each server; a resource that a server lacks has the price 0


class _LogarithmicBuyers:
    """Computes the surplus of agents with logarithmic utilities, in closed form."""

    def __init__(self, guests: list[Guest]) -> None:
        self._weights = np.array([guest.weights for guest in guests], dtype=np.float64)
        self._bases = np.array([guest.constant for guest in guests])

    def surplus(self, prices: Floats) -> tuple[Floats, Floats]:
        """Returns the surpluses by agent and server, and the amounts that the agents buy."""
        return self._bases[:, None] - self._weights @ (np.log(prices).T + 1), self._weights[:, None] / prices


class _Buyer:
    """Computes the surplus of one agent with any other utility, by interpolating in a table."""

    def __init__(self, guest: Guest, most: Floats) -> None:
        wanted = np.flatnonzero(guest.wants & (most > 0)).tolist()
        marginals = {j: guest.along(j, most[j] * _GRID, most, j) for j in wanted}
        # Gains are measured from the amounts that the agent likes best. Beyond those, its utility can be so low that
        # the gains would be lost in rounding.
        favourite = most.copy()
        favourite[wanted] *= [_GRID[min((marginals[j] < 0).sum(), len(_GRID) - 1)] for j in wanted]
        self._base = guest.utility(favourite)
        self._curves: dict[int, tuple[Floats, Floats, Floats]] = {}
        for j, prices in marginals.items():
            amounts = most[j] * _GRID
            gains = guest.along(j, amounts, favourite) - self._base
            sound = np.isfinite(prices) & np.isfinite(gains)
            amounts, prices, gains = amounts[sound], np.maximum.accumulate(prices[sound]), gains[sound]
            if (prices > 0).all():  # at a price of 0 it takes the whole capacity
                amounts, prices, gains = np.append(most[j], amounts), np.append(0.0, prices), np.append(0.0, gains)
            self._curves[j] = prices, gains - prices * amounts, amounts

    def surplus(self, prices: Floats) -> tuple[Floats, Floats]:
        surplus, amounts = np.full(len(prices), self._base), np.zeros_like(prices)
        for j, (levels, surpluses, demands) in self._curves.items():
            surplus += np.interp(prices[:, j], levels, surpluses)  # it is convex in the price, so chords lie above it
            amounts[:, j] = np.interp(prices[:, j], levels, demands)
        return surplus[None], amounts[None]


@functools.lru_cache(maxsize=4)  # the runs of a study share their problem
def upper_bound(problem: PlacementProblem) -> Bound:
    capacity = problem.capacity
    has = capacity > 0
    buyers: list[_Buyer | _LogarithmicBuyers]
    buyers = [_Buyer(guest, capacity.max(axis=0)) for guest in problem.guests if not guest.logarithmic]
    if logarithmic := [guest for guest in problem.guests if guest.logarithmic]:
        buyers.append(_LogarithmicBuyers(logarithmic))
    first = _first_prices(problem)[has]
    spending = float(first @ capacity[has]) / len(problem.agents)

    def dual(logs: Floats, smoothing: float) -> tuple[float, Floats]:
        prices = np.full(capacity.shape, _PROHIBITIVE)
        prices[has] = first * np.exp(logs)
        surpluses, amounts = map(np.concatenate, zip(*(buyer.surplus(prices) for buyer in buyers), strict=True))
        worth = prices[has] @ capacity[has]
        if not smoothing:
            return float(worth + surpluses.max(axis=1).sum()), logs
        most = surpluses.max(axis=1, keepdims=True)
        odds = np.exp((surpluses - most) / smoothing)
        total = odds.sum(axis=1, keepdims=True)
        demand = np.einsum("is,isj->sj", odds / total, amounts)
        value = worth + (most + smoothing * np.log(total)).sum()
        return float(value / spending), (prices * (capacity - demand))[has] / spending

    def bound_at(logs: Floats) -> Bound:
        prices = np.zeros(capacity.shape)
        prices[has] = first * np.exp(logs)
        return Bound(dual(logs, 0.0)[0], prices)

    # If there is enough for every agent, the best prices are 0. The search would approach that slowly, so prices near 0
    # are tried first.
    logs, bounds = np.zeros(len(first)), [bound_at(np.full(len(first), -_LOG_PRICE_RANGE))]
    for smoothing in _SMOOTHING * spending:
        logs = optimize.minimize(
            dual,
            logs,
            args=(smoothing,),
            jac=True,
            method="L-BFGS-B",
            bounds=optimize.Bounds(-_LOG_PRICE_RANGE, _LOG_PRICE_RANGE),
            options={"maxfun": _STEPS, "ftol": 1e-12},
        ).x
        bounds.append(bound_at(logs))
    return min(bounds, key=lambda bound: bound.utility)


def _first_prices(problem: PlacementProblem) -> Floats:
    """Returns starting prices: each resource's marginal utility with the agents spread evenly over average servers."""
    mean = problem.capacity.mean(axis=0)
    crowd = max(1, len(problem.agents) // len(problem.servers))
    guests = problem.guests[:: max(1, len(problem.guests) // crowd)]
    amounts = Division(mean.tolist()).amounts(guests, 0).max(axis=0)
    marginals = [
        [guest.along(j, np.array([amount or mean[j]]), mean, j)[0] for guest in problem.guests]
        for j, amount in enumerate(amounts)
    ]
    typical = np.maximum(np.nan_to_num(marginals, posinf=0), 0).mean(axis=1)
    return np.broadcast_to(np.where(typical > 0, typical, typical.max() or 1.0), problem.capacity.shape)
