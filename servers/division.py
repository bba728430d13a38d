"""How a server divides its resources: so that its guests' marginal utilities are equal.

This is theorem 1 of Piovesan, Abdallah, Tanner, Jerez and Khoury. Utilities are concave and separable, so each resource
is divided by itself: in closed form among weighted logarithms, and otherwise by a search for the multiplier.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np

from ..protocol.arrays import Floats
from ..protocol.cost import Cost

_GRID = np.unique(np.concatenate([[0.0], np.geomspace(1e-12, 1, 160), np.linspace(0, 1, 97)]))  # parts of a capacity
_FINER = np.linspace(0, 1, 65)
_REFINEMENTS = 5
_PROBES = np.array([1e-6, 1e-3, 0.1, 0.7, 13.0, 1e3, 1e6])
_STEEPEST = 1e150


class Guest:
    """One agent's utility."""

    def __init__(self, formula: str, coefficients: Sequence[float], resources: Sequence[str]) -> None:
        self._utility = Cost(formula, resources, [coefficients])
        self.wants = [self._utility.names(resource) for resource in resources]
        self.weights = [self._weight(j) for j in range(len(resources))]  # None where it is not w · log x
        self.logarithmic = None not in self.weights

    def utility(self, amounts: Floats) -> float:
        return float(self._utility.derivative(amounts[None, :])[0])

    @functools.cached_property
    def constant(self) -> float:
        """If logarithmic: the part of the utility at x = r·w/Σw that depends on neither r nor Σw."""
        return self.utility(np.array([weight or 1.0 for weight in self.weights]))

    def along(self, j: int, amounts: Floats, others: Floats, *derivative: int) -> Floats:
        """The utility, or its derivative by a resource, at these amounts of resource j."""
        table = np.tile(others, (len(amounts), 1))
        table[:, j] = amounts
        return self._utility.derivative(table, *derivative)

    def _weight(self, j: int) -> float | None:
        elasticities = _PROBES * self.along(j, _PROBES, np.ones(len(self.wants)), j)
        if not np.isfinite(elasticities).all() or np.ptp(elasticities) > 1e-12 * abs(elasticities[0]):
            return None
        return float(elasticities[0]) if elasticities[0] > 0 or not self.wants[j] else None


class Division:
    """One server's resources."""

    def __init__(self, capacity: Sequence[float]) -> None:
        self._capacity = np.array(capacity, dtype=np.float64)
        self._logs = np.log(self._capacity).tolist()
        self._first_curve = functools.lru_cache(maxsize=4096)(self._whole_curve)

    def amounts(self, guests: Sequence[Guest], refinements: int = _REFINEMENTS) -> Floats:
        """A row for each guest."""
        table = np.zeros((len(guests), len(self._capacity)))
        for j, capacity in enumerate(self._capacity):
            rows = [row for row, guest in enumerate(guests) if guest.wants[j]]
            weights = [weight for row in rows if (weight := guests[row].weights[j])]
            if len(weights) == len(rows):
                table[rows, j] = capacity * np.array(weights) / sum(weights)  # equation 21
            elif capacity > 0:
                table[rows, j] = self._by_multiplier([guests[row] for row in rows], j, refinements)
        return table

    def utility(self, guests: Sequence[Guest], refinements: int = 0) -> float:
        """Their summed utility. It is flat around the best division, so even unrefined it has about five digits."""
        total = 0.0
        if not all(guest.logarithmic for guest in guests):
            return sum(map(Guest.utility, guests, self.amounts(guests, refinements)), total)
        for log_capacity, *weights in zip(self._logs, *[guest.weights for guest in guests], strict=True):
            if weight := sum(weights):
                total += weight * (log_capacity - math.log(weight))
        return total + sum([guest.constant for guest in guests])

    def _by_multiplier(self, guests: list[Guest], j: int, refinements: int) -> Floats:
        """Reads each guest's demand off a table of its marginal utility, then tabulates again around the answer."""
        curves = [self._first_curve(guest, j) for guest in guests]
        amounts = _clear(curves, self._capacity[j])
        for _ in range(refinements):
            for row, (guest, (_, grid)) in enumerate(zip(guests, curves, strict=True)):
                near = int(np.searchsorted(grid, amounts[row]))
                low, high = grid[max(near - 3, 0)], grid[min(near + 3, len(grid) - 1)]
                curves[row] = self._curve(guest, j, np.union1d(grid, low + (high - low) * _FINER))
            amounts = _clear(curves, self._capacity[j])
        return amounts

    def _whole_curve(self, guest: Guest, j: int) -> tuple[Floats, Floats]:
        return self._curve(guest, j, self._capacity[j] * _GRID)

    def _curve(self, guest: Guest, j: int, grid: Floats) -> tuple[Floats, Floats]:
        """Minus the marginal utility, and the amounts. A slight tilt makes even a linear utility's strictly rise."""
        marginals = guest.along(j, grid, np.where(self._capacity > 0, self._capacity, 1.0), j)
        marginals = np.minimum.accumulate(np.clip(np.nan_to_num(marginals, nan=_STEEPEST), -_STEEPEST, _STEEPEST))
        return 1e-12 * (np.abs(marginals) + 1e-200) * (grid / grid[-1]) - marginals, grid


def _clear(curves: list[tuple[Floats, Floats]], capacity: float) -> Floats:
    """The demands at the multiplier that makes them add up to the capacity, or at 0 if they want less."""
    levels = np.minimum(np.sort(np.concatenate([*(levels for levels, _ in curves), [-2 * _STEEPEST, 0.0]])), 0.0)
    demands = np.array([np.interp(levels, *curve) for curve in curves])
    totals = demands.sum(axis=0)
    past = int(np.searchsorted(totals, capacity))
    if past == len(totals):
        return demands[:, -1]
    part = (capacity - totals[past - 1]) / (totals[past] - totals[past - 1])
    amounts: Floats = demands[:, past - 1] + part * (demands[:, past] - demands[:, past - 1])
    return amounts
