"""Additive increase, multiplicative decrease (Alam, Shorten, Wirth and Yu, algorithm 2)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from apportion.formulas.columns import Column
from apportion.protocol.messages.encoding import BadMessageError
from apportion.protocol.messages.share import NO_NEWS, Capacity

from .round_agent import RoundAgent

_BITS = frozenset({0, 1, NO_NEWS})


@dataclass(kw_only=True)
class Aimd(RoundAgent):
    """Increases its share while the total fits, and backs off at random when the capacity is exceeded.

    On S = 0:  x ← x + α.   On S = 1:  x ← βx with probability Γ·f′(x̄)/x̄ (equation 8), and otherwise x stays.
    x is `share`, x̄ is `average`, f is `cost` and S is `bits`. α is `increase`, β `decrease` and Γ `normalization`.
    Each has a value for each resource. α and Γ may instead have a row of those for each agent, as α has in equation 6.
    """

    signal = Capacity

    increase: list[Column]
    decrease: list[Column]
    normalization: list[Column]
    falling: Sequence[int] = ()  # the resources whose costs fall as the share grows

    def __post_init__(self) -> None:
        super().__post_init__()
        self.increase, self.decrease, self.normalization = (
            self.each.columns(np.asarray(given)) if np.ndim(given) == 2 else list(map(self.each.constant, given))
            for given in (self.increase, self.decrease, self.normalization)
        )
        self.draws = self.make_draws("back off")
        self.bits = self._silence = (0,) * len(self.resources)  # if no signal arrives, every bit counts as 0

    def hear(self, signal: Capacity) -> None:
        bits = signal.bits
        if len(bits) != len(self._silence) or not _BITS.issuperset(bits):
            self.require_length(bits)
            raise BadMessageError("a capacity bit is not 0, 1 or 2")
        if 1 in self.bits:  # a 1 stays set, even if another signal arrives before the next step
            bits = tuple([1 if old == 1 else new for old, new in zip(self.bits, bits, strict=True)])
        self.bits = bits

    def step(self) -> None:
        each, bits, self.bits = self.each, self.bits, self._silence
        for j, share in enumerate(self.share):
            if bits[j] == 0:
                self.share[j] = each.minimum(share + self.increase[j], self.high[j])
            elif bits[j] == 1:
                average = self.average[j]
                marginal = self.rising_marginal_cost(j, falls=j in self.falling)
                probability = self.normalization[j] * marginal / average  # equation 8
                if not each.all_finite(probability):  # This is allowed for an agent whose average is 0.
                    self.require_finite(each.where(average > 0, probability, 0.0), "the probability of backing off")
                backs_off = self.draws.at(self.round, j) < probability
                self.share[j] = each.where(backs_off, each.maximum(self.decrease[j] * share, self.low[j]), share)
