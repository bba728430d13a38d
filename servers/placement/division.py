"""Divides a server's resources so that its guests, the agents placed on it, have equal marginal utilities.

This is theorem 1 of Piovesan, Abdallah, Tanner, Jerez and Khoury. Utilities are concave and separable, so each resource
is divided independently: in closed form for weighted logarithms, and otherwise by a search for the multiplier.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from apportion.formulas.arrays import Floats
from apportion.formulas.cost import Cost

# The grids are in fractions of a capacity.
_GRID: Floats = np.unique(np.concatenate([[0.0], np.geomspace(1e-12, 1, 160), np.linspace(0, 1, 97)]))
_FINER = np.linspace(0, 1, 386)[1:-1]
_REFINEMENTS = 30  # an upper bound; smooth utilities need two or three
_PRECISION = 1e-10  # the allowed error in a guest's utility, relative to its amount times the price
_SMALLEST_PART = 1e-30  # as a fraction of a capacity
_LEVELS_AT_ONCE = 512
_PROBES = np.array([0.0, 1e-6, 1e-3, 0.1, 0.7, 13.0, 1e3, 1e6, 1e18, 1e-18])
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
        """For a logarithmic utility, the part of its value at x = r·w/Σw that depends on neither r nor Σw."""
        return self.utility(np.array([weight or 1.0 for weight in self.weights]))

    def along(self, j: int, amounts: Floats, others: Floats, *derivative: int) -> Floats:
        """Returns the utility, or its derivative by a resource, at these amounts of resource j."""
        table = np.tile(others, (len(amounts), 1))
        table[:, j] = amounts
        values = self._utility.derivative(table, *derivative)
        # A constant is returned as a single value.
        return values if len(values) == len(amounts) else values.repeat(len(amounts))

    def _weight(self, j: int) -> float | None:
        marginals = self.along(j, _PROBES, np.ones(len(self.wants)), j)
        if self.wants[j] and np.isfinite(marginals[0]):
            return None
        elasticities = (_PROBES * marginals)[1:]
        if not np.isfinite(elasticities).all() or np.ptp(elasticities) > 1e-12 * abs(elasticities[0]):
            return None
        return float(elasticities[0]) if elasticities[0] > 0 or not self.wants[j] else None


class _Curve(NamedTuple):
    """A guest's demand curve for one resource. Both arrays are increasing."""

    levels: Floats  # minus the marginal utility
    amounts: Floats


class Division:
    """Divides one server's resources among its guests."""

    def __init__(self, capacity: Sequence[float]) -> None:
        self._capacity = np.array(capacity, dtype=np.float64)
        self._logs = np.log(self._capacity).tolist()
        self._first_curve = functools.lru_cache(maxsize=4096)(self._whole_curve)

    def amounts(self, guests: Sequence[Guest], refinements: int = _REFINEMENTS) -> Floats:
        """Returns the amounts, with a row for each guest and a column for each resource."""
        return self.amounts_and_prices(guests, refinements)[0]

    def amounts_and_prices(self, guests: Sequence[Guest], refinements: int = _REFINEMENTS) -> tuple[Floats, Floats]:
        """Returns the amounts and each resource's multiplier, which is 0 if the server lacks it or has some left."""
        table, prices = np.zeros((len(guests), len(self._capacity))), np.zeros(len(self._capacity))
        for j, capacity in enumerate(self._capacity):
            rows = [row for row, guest in enumerate(guests) if guest.wants[j]]
            weights = [weight for row in rows if (weight := guests[row].weights[j])]
            if capacity == 0:
                continue
            if len(weights) == len(rows):
                table[rows, j] = capacity * np.array(weights) / sum(weights)  # equation 21
                prices[j] = sum(weights) / capacity
            else:
                table[rows, j], prices[j] = self._by_multiplier([guests[row] for row in rows], j, refinements)
        return table, prices

    def utility(self, guests: Sequence[Guest]) -> float:
        """Returns the guests' total utility, without refinement. It has about five digits, or two at a sharp bend."""
        total = 0.0
        if not all(guest.logarithmic for guest in guests):
            return sum(map(Guest.utility, guests, self.amounts(guests, 0)), total)
        for log_capacity, *weights in zip(self._logs, *[guest.weights for guest in guests], strict=True):
            if weight := sum(weights):
                total += weight * (log_capacity - math.log(weight))
        return total + sum([guest.constant for guest in guests])

    def _by_multiplier(self, guests: list[Guest], j: int, refinements: int) -> tuple[Floats, float]:
        """Interpolates each guest's demand in a table of marginal utility, and refines the tables near the answer."""
        curves = [self._first_curve(guest, j) for guest in guests]
        amounts, price = _clear(curves, self._capacity[j])
        for _ in range(refinements):
            additions = [_finer_amounts(curve, price) for curve in curves]
            if all(added is None for added in additions):
                break
            for row, added in enumerate(additions):
                if added is not None:
                    curves[row] = self._curve(guests[row], j, np.union1d(curves[row].amounts, added))
            amounts, price = _clear(curves, self._capacity[j])
        return amounts, price

    def _whole_curve(self, guest: Guest, j: int) -> _Curve:
        return self._curve(guest, j, self._capacity[j] * _GRID)

    def _curve(self, guest: Guest, j: int, grid: Floats) -> _Curve:
        """Tabulates a guest's demand. A slight tilt makes the levels strictly increase even for a linear utility."""
        marginals = guest.along(j, grid, np.where(self._capacity > 0, self._capacity, 1.0), j)
        marginals = np.minimum.accumulate(np.maximum(np.fmin(marginals, _STEEPEST), -_STEEPEST))
        return _Curve(1e-12 * (np.abs(marginals) + 1e-200) * (grid / grid[-1]) - marginals, grid)


def _finer_amounts(curve: _Curve, price: float) -> Floats | None:
    """Returns amounts that subdivide the table's step at this price, or None if the step is fine enough.

    The step's width times its fall in marginal utility bounds the utility that interpolating in it can lose.
    """
    step = int(curve.levels.searchsorted(-price))
    if step in (0, len(curve.levels)):
        return None
    low, high = curve.amounts[step - 1 : step + 1]
    at_stake = (high - low) * (curve.levels[step] - curve.levels[step - 1])
    if at_stake <= _PRECISION * price * high or high - low <= max(1e-15 * high, _SMALLEST_PART * curve.amounts[-1]):
        return None
    if low == 0:
        return float(high) * _GRID
    # The price moves as the tables improve, and may move into the next step.
    low, high = curve.amounts[max(step - 2, 0)], curve.amounts[min(step + 1, len(curve.amounts) - 1)]
    finer: Floats = low + (high - low) * _FINER
    return finer


def _clear(curves: list[_Curve], capacity: float) -> tuple[Floats, float]:
    """Returns the demands and the price at which they add up to the capacity. The price is 0 if guests want less."""
    levels = np.minimum(np.sort(np.concatenate([*(curve.levels for curve in curves), [-2 * _STEEPEST, 0.0]])), 0.0)
    while True:
        stride = 1 + len(levels) // _LEVELS_AT_ONCE
        tried = np.append(levels[:-1:stride], levels[-1])
        demands = np.array([np.interp(tried, *curve) for curve in curves])
        totals = demands.sum(axis=0)
        past = int(totals.searchsorted(capacity))
        if past == len(totals):
            return demands[:, -1], 0.0
        if stride == 1:
            break
        levels = levels[(past - 1) * stride : past * stride + 1]
    part = (capacity - totals[past - 1]) / (totals[past] - totals[past - 1])
    amounts = demands[:, past - 1] + part * (demands[:, past] - demands[:, past - 1])
    return amounts, -float((1 - part) * tried[past - 1] + part * tried[past])
