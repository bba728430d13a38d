"""The servers of `admm`, which move the prices according to how far the shares are from their constraints."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from apportion.formulas.arrays import from_bytes
from apportion.protocol.messages.message import Message
from apportion.protocol.messages.share import SumPrices

from .meter import Meter
from .projection import Projection


@dataclass(kw_only=True)
class AdmmMeter(Meter):
    """The rule of a server with no weighted sums. It needs only each resource's total.

    p ← p − ρ·(total − C)/N, and the agents are told 2p − p_old. Under a limit, p stays at 0 or below.
    ρ is `penalty`, C is `capacity` and N is `most_present`.
    """

    penalty: list[float]
    most_present: int
    limited: Sequence[int] = ()  # those of its resources that have a limit, and not a capacity

    def __post_init__(self) -> None:
        super().__post_init__()
        self.prices = [0.0] * len(self.capacity)

    def readings(self, totals: list[float]) -> list[Message]:
        told = []
        for j, old in enumerate(self.prices):
            price = old - self.penalty[j] * (totals[j] - self.capacity[j]) / self.most_present
            self.prices[j] = min(price, 0.0) if j in self.limited else price
            told.append(2 * self.prices[j] - old)
        return [SumPrices(self.round, (), (), tuple(told))]


@dataclass(kw_only=True)
class SumsMeter(Meter):
    """The rule of a server with weighted sums. It reads each agent's share, and treats the total as one more sum.

    z is the point nearest to x − Wᵀy_old/ρ at which every sum is within its bounds. The new prices y are those for
    which z = x + Wᵀ(y − y_old)/ρ, and the agents are told 2y − y_old. So only a sum at a bound has a price.
    x holds the shares, W is `weights` and ρ is `penalty`.
    """

    reads_each_demand = True

    penalty: list[float]
    limited: Sequence[int]  # not empty if the total may be less than `capacity`
    columns: dict[str, list[int]]  # for each agent role, the columns of `weights` that belong to its agents
    weights: ArrayLike
    low: ArrayLike
    high: ArrayLike

    def __post_init__(self) -> None:
        super().__post_init__()
        self._weights = np.vstack([np.ones(sum(map(len, self.columns.values()))), np.asarray(self.weights)])
        self._low, self._high = np.append(-np.inf, self.low), np.append(np.inf, self.high)
        self.prices = np.zeros(len(self._weights))
        self._present = np.zeros(0, dtype=np.intp)
        self._projection = Projection(self._weights[:, self._present])

    def readings(self, totals: list[float]) -> list[Message]:
        shares = np.full(self._weights.shape[1], np.nan)
        for role, amounts in self.demands.items():
            shares[self.columns[role]] = from_bytes(amounts, 1)[:, 0]
        if not np.array_equal(present := np.flatnonzero(~np.isnan(shares)), self._present):
            self._present, self._projection = present, Projection(self._weights[:, present])
        self._low[0], self._high[0] = -np.inf if self.limited else self.capacity[0], self.capacity[0]
        old, penalty = self.prices, self.penalty[0]
        self.prices = penalty * self._projection.multipliers(shares[present], old / penalty, self._low, self._high)
        told = 2 * self.prices - old
        sums = np.flatnonzero(told[1:])
        return [SumPrices(self.round, tuple(sums.tolist()), tuple(told[1:][sums].tolist()), (float(told[0]),))]
