"""Weighted sums of the shares of one resource, each with its bounds."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from apportion.formulas.arrays import Floats, Indices

_CANCELLED = 1e-9  # of its terms: a price that is so close to 0 is 0


class Grid(NamedTuple):
    """The buses and lines from which some of the sums follow."""

    buses: list[str]
    ends: list[tuple[str, str]]  # of each line. The lines are the first of the sums.
    bus_prices: Callable[[float, Floats], Floats]  # from the server's price and those of the sums


@dataclass(frozen=True, kw_only=True, eq=False)
class WeightedSums:
    """Sum k is `weights[k] · shares + offset[k]`, and must lie from `low[k]` to `high[k]`. A bound may be infinite."""

    names: list[str]
    weights: Floats  # by sum and agent
    offset: Floats
    low: Floats
    high: Floats
    capacity: float  # of the server
    own: slice  # the sums that the scenario gives as such
    grid: Grid | None = None

    @functools.cached_property
    def scale(self) -> Floats:
        """Against which a breach is measured: the larger bound, or the server's capacity if that is 0."""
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
        """How far each lies beyond its bounds, as a part of its scale. It is below 0 within them."""
        return np.maximum(values - self.high, self.low - values) / self.scale

    def unused(self, values: Floats, prices: Floats) -> Floats:
        """The room left at each bound that has a price. That is below 0 at an upper bound, and above 0 at a lower."""
        return np.where(prices < 0, self.high - values, np.where(prices > 0, values - self.low, 0.0))

    def faced(self, price: float, prices: Floats) -> Floats:
        """What each agent is paid for a unit: the server's price, and that of each sum by its weight in it."""
        priced = np.flatnonzero(prices)
        faced = price + prices[priced] @ self.weights[priced]
        terms = abs(price) + np.abs(prices[priced]) @ np.abs(self.weights[priced])
        return np.where(np.abs(faced) > _CANCELLED * terms, faced, 0.0)
