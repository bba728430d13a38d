"""A price search driven by the capacity bit. Every agent keeps the same price, and takes its best share at it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from apportion.formulas.columns import as_table
from apportion.formulas.price_search import REPEATED_BITS, PriceSearch
from apportion.formulas.price_taker import PriceTaker
from apportion.protocol.messages.share import BitHistory, SearchState

from .round_agent import RoundAgent


@dataclass(kw_only=True)
class OneBitPrice(RoundAgent):
    """Keeps a copy of the common price, and takes the share that is best at it.

    On each bit, p moves down on 1 and up on 0, as in `PriceSearch`. Then x = argmin f(x) − p·x within the bounds.
    x is `share`, f is `cost` and p is `search.prices`, which starts at `initial`.
    """

    signal = BitHistory

    initial: list[float]
    ceiling: list[float]  # replaces a missing `max`, without which a linear cost has no best share
    join: int = 0  # the agent's first round; one that starts late has missed the first bits
    limited: Sequence[int] = ()  # the resources that have a limit, and not a capacity

    def __post_init__(self) -> None:
        super().__post_init__()
        low = as_table(self.low)
        self.taker = PriceTaker(self.cost, low, np.minimum(as_table(self.high), np.maximum(low, self.ceiling)))
        self.search = PriceSearch(self.initial, self.limited)
        self.searched_to: int | None = 0 if self.join == 0 else None  # the round that `search` has reached

    def hear(self, signal: BitHistory | SearchState) -> None:
        if isinstance(signal, SearchState):
            self.require_length(signal.values, per_resource=2)
            self.search.state, self.searched_to = signal.values, signal.round
            return
        self.require_length(signal.bits)
        if self.searched_to is not None and signal.round - self.searched_to > REPEATED_BITS:
            # More bits were missed than a signal repeats, so the agent keeps its share until the next `SearchState`.
            self.searched_to = None
        if self.searched_to is not None and signal.round > self.searched_to:
            for age in reversed(range(signal.round - self.searched_to)):
                self.search.advance([bits >> age & 1 for bits in signal.bits])
            self.searched_to = signal.round

    def step(self) -> None:
        if self.searched_to is None:
            return
        self.share = self.taker.share_at(self.search.prices, self.search.sensitivity, self.share)
        for share in self.share:
            self.require_finite(share, "the best share")
