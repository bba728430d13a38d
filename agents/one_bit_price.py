"""The capacity bit as a search: every agent keeps the same price and takes the share that is best at it."""

from dataclasses import dataclass

import numpy as np

from ..protocol.arrays import Floats
from ..protocol.best_share import best_share
from ..protocol.columns import as_table
from ..protocol.cost import Cost, hessian
from ..protocol.messages import Capacity, Omega
from ..protocol.price_search import REPEATED_BITS, PriceSearch
from .round_agent import RoundAgent

BAND = 0.001
"""A flat marginal cost is tilted to rise by this part of the price over the agent's range."""


@dataclass(kw_only=True)
class OneBitPrice(RoundAgent):
    signal = Capacity

    initial: list[float]
    ceiling: list[float]  # stands in for a missing `max`, without which a linear cost has no best share

    def __post_init__(self) -> None:
        super().__post_init__()
        low = as_table(self.low)
        self.bounds = low, np.minimum(as_table(self.high), np.maximum(low, self.ceiling))
        self.search = PriceSearch(self.initial)
        self.searched_to: int | None = 0 if self.join == 0 else None  # the round that `search` has reached
        self.tilted = TiltedCost(self.cost, *self.bounds)

    def hear(self, signal: Capacity | Omega) -> None:
        if isinstance(signal, Omega):
            self.require_length(signal.values, per_resource=2)
            self.search.state, self.searched_to = signal.values, signal.round
            return
        self.require_length(signal.bits)
        if self.searched_to is not None and signal.round - self.searched_to > REPEATED_BITS:
            self.searched_to = None  # the repeated bits cannot fill this gap, so it holds its share until the next Ω
        if self.searched_to is not None and signal.round > self.searched_to:
            for age in reversed(range(signal.round - self.searched_to)):
                self.search.advance([bits >> age & 1 for bits in signal.bits])
            self.searched_to = signal.round

    def step(self) -> None:
        if self.searched_to is None:
            return
        self.tilted.rise_by_at_least(BAND * self.search.sensitivity)
        self.share = self.each.columns(best_share(self.tilted, self.search.prices, as_table(self.share), *self.bounds))
        for share in self.share:
            self.require_finite(share, "the best share")


class TiltedCost:
    """A cost plus the least square term that makes its best share a continuous function of the price.

    Without it a linear cost leaps from one bound to the other, and no price balances the total.
    """

    def __init__(self, cost: Cost, low: Floats, high: Floats) -> None:
        self.separable = cost.separable
        self._cost = cost
        self._middle = (low + high) / 2
        self._range = np.where(high > low, high - low, np.inf)
        self._own_curvature = self._least_curvature(low, high)
        self._tilt = np.zeros_like(low)

    def rise_by_at_least(self, rise: Floats) -> None:
        self._tilt = np.maximum(rise / self._range - self._own_curvature, 0.0)

    def derivative(self, shares: Floats, *resources: int) -> Floats:
        own = self._cost.derivative(shares, *resources)
        j = resources[0]
        if len(resources) == 1:
            return own + self._tilt[:, j] * (shares[:, j] - self._middle[:, j])
        return own + self._tilt[:, j] if j == resources[1] else own

    def _least_curvature(self, low: Floats, high: Floats) -> Floats:
        """At the middle of the range. A coupled cost counts by its flattest mix of resources."""
        matrices = np.nan_to_num(hessian(self._cost, self._middle), nan=0.0, posinf=1e300, neginf=0.0)
        own = np.maximum(np.diagonal(matrices, axis1=1, axis2=2), 0.0)
        if self.separable:
            return own
        scale = np.where((own > 0) & (high > low), own**-0.5, 0.0)
        correlations = matrices * scale[:, :, None] * scale[:, None, :]
        diagonal = np.arange(low.shape[1])
        correlations[:, diagonal, diagonal] = 1.0
        least: Floats = own * np.maximum(np.linalg.eigvalsh(correlations)[:, :1], 0.0)
        return least
