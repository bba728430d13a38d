"""Additive increase, multiplicative decrease (Alam, Shorten, Wirth and Yu, algorithm 2)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from apportion.formulas.columns import Column
from apportion.protocol.messages.encoding import BadMessageError
from apportion.protocol.messages.share import NO_NEWS, Capacity

from .round_agent import RoundAgent


@dataclass(kw_only=True)
class Aimd(RoundAgent):
    """Adds to its share while there is room, and backs off at random when the capacity is exceeded.

    On S = 0:  x ← x + α.   On S = 1:  x ← βx with probability Γ·f′(x̄)/x̄ (equation 8), and otherwise x stays.
    x is `share`, x̄ is `average`, f is `cost` and S is `overdrawn`. α is `increase`, β `decrease` and Γ `normalization`.
    Each has a value for each resource. α and Γ may instead have a row of those for each agent, as α has in equation 6.
    """

    signal = Capacity

    increase: list[Column]
    decrease: list[float]
    normalization: list[Column]
    falling: Sequence[int] = ()  # the resources whose costs fall

    def __post_init__(self) -> None:
        super().__post_init__()
        self.increase, self.normalization = (
            self.each.columns(np.asarray(given)) if np.ndim(given) == 2 else given
            for given in (self.increase, self.normalization)
        )
        self.draws = self.make_draws("back off")
        self.overdrawn = [False] * len(self.resources)
        self._unknown = [False] * len(self.resources)

    def hear(self, signal: Capacity) -> None:
        self.require_length(signal.bits)
        if max(signal.bits) > NO_NEWS:
            raise BadMessageError("no such bit")
        for j, bit in enumerate(signal.bits):
            self.overdrawn[j] |= bit == 1
            self._unknown[j] = bit == NO_NEWS

    def step(self) -> None:
        each = self.each
        for j, share in enumerate(self.share):
            if self.overdrawn[j]:
                average = self.average[j]
                marginal = self.rising_marginal_cost(j, falls=j in self.falling)
                probability = self.normalization[j] * marginal / average  # equation 8
                if not each.all_finite(probability):  # which is no matter for an agent that has had nothing
                    self.require_finite(each.where(average > 0, probability, 0.0), "the probability of backing off")
                backs_off = self.draws.at(self.round, j) < probability
                self.share[j] = each.where(backs_off, each.maximum(self.decrease[j] * share, self.low[j]), share)
            elif not self._unknown[j]:
                self.share[j] = each.minimum(share + self.increase[j], self.high[j])
            self.overdrawn[j] = self._unknown[j] = False  # silence means 0
