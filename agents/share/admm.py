"""An agent of the alternating direction method of multipliers, in its sharing form (Boyd et al., section 7.3)."""

from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace
from numpy.typing import ArrayLike

from apportion.formulas.columns import Column
from apportion.protocol.messages.encoding import BadMessageError
from apportion.protocol.messages.share import SumPrices

from .price_response import inflated
from .round_agent import RoundAgent


@dataclass(kw_only=True)
class Admm(RoundAgent):
    """Takes the share that is best at the price, with a penalty for moving away from its previous share.

    x ← argmin f(x) − (p + Σ yₖ·wₖ)·x + ρ/2·(x − x_old)² within the bounds.
    x is `share`, f is `cost` and ρ is `penalty`. p is the server's price, yₖ is the price of weighted sum k, and wₖ is
    this agent's own weight in that sum.
    """

    signal = SumPrices

    penalty: list[float]
    weights: ArrayLike = ()  # a row for each sum, and a column for each agent

    def __post_init__(self) -> None:
        super().__post_init__()
        self._weights = np.reshape(self.weights, (-1, len(self.names)))
        self._prices: list[Column] = []  # prices that were received and not yet used in a step

    def hear(self, signal: SumPrices) -> None:
        self.require_length(signal.prices)
        if len(signal.sums) != len(signal.sum_prices) or max(signal.sums, default=-1) >= len(self._weights):
            raise BadMessageError("the prices do not match this problem's weighted sums")
        self._prices = list(signal.prices)
        if signal.sums:  # The terms are added in order, so that the result is the same however agents are packed.
            terms = np.array(signal.sum_prices)[:, None] * self._weights[list(signal.sums)]
            self._prices = self.each.columns(signal.prices[0] + terms.cumsum(axis=0)[-1][:, None])

    def ignoring(self, signal: SumPrices) -> SumPrices:
        return replace(signal, prices=inflated(signal.prices))

    def step(self) -> None:
        if self._prices:
            self.share, self._prices = self.best_share(self._prices, self.penalty), []
