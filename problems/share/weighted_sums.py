"""Weighted sums of the shares of one resource, each with its bounds."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from apportion.formulas.arrays import Floats, Indices

_CANCELLED = 1e-9  # a price that is this small relative to its terms counts as 0


class Grid(NamedTuple):
    """The buses and lines from which some of the sums follow."""

    buses: list[str]
    ends: list[tuple[str, str]]  # the two buses of each line; the lines come first among the sums
    bus_prices: Callable[[float, Floats], Floats]  # computes them from the server's price and the sums' prices


@dataclass(frozen=True, kw_only=True, eq=False)
class WeightedSums:
    """Sum k is `weights[k] · shares + offset[k]`, and must lie from `low[k]` to `high[k]`. A bound may be infinite."""

    names: list[str]
    weights: Floats  # by sum and agent
    offset: Floats
    low: Floats
    high: Floats
    capacity: float  # the server's capacity
    own: slice  # the sums that the scenario lists under `sums`, as opposed to those derived from a grid
    grid: Grid | None = None

    @functools.cached_property
    def scale(self) -> Floats:
        """The size against which each sum's breach is measured.

        It is the larger finite bound in absolute value. If that is 0, it is the capacity times the sum's largest
        weight.
        """
        bounds = np.nan_to_num(np.abs([self.low, self.high]), posinf=0.0).max(axis=0)
        return np.where(bounds > 0, bounds, self.capacity * np.where(self._heaviest > 0, self._heaviest, 1.0))

    @functools.cached_property
    def bounded(self) -> Indices:
        """The sums that have a bound."""
        return np.flatnonzero(np.isfinite(self.low) | np.isfinite(self.high))

    @property
    def _heaviest(self) -> Floats:
        heaviest: Floats = np.abs(self.weights).max(axis=1)
        return heaviest

    def values(self, shares: Floats) -> Floats:
        """`shares` has an entry for each agent in its last dimension, and the result has one for each sum."""
        return shares @ self.weights.T + self.offset

    def breaches(self, values: Floats) -> Floats:
        """Returns how far each sum is beyond its bounds, as a fraction of its scale. It is negative within them."""
        return np.maximum(values - self.high, self.low - values) / self.scale

    def unused(self, values: Floats, prices: Floats) -> Floats:
        """Returns the room left at each bound that has a price.

        A negative price belongs to the upper bound, and a positive price to the lower bound.
        """
        return np.where(prices < 0, self.high - values, np.where(prices > 0, values - self.low, 0.0))

    def faced(self, price: float, prices: Floats) -> Floats:
        """Returns each agent's price: the server's price, plus each sum's price times the agent's weight in it."""
        priced = np.flatnonzero(prices)
        faced = price + prices[priced] @ self.weights[priced]
        terms = abs(price) + np.abs(prices[priced]) @ np.abs(self.weights[priced])
        return np.where(np.abs(faced) > _CANCELLED * terms, faced, 0.0)
