"""Computes an agent's best share at a price that it receives as a number."""

from collections.abc import Sequence

import numpy as np

from apportion.formulas.columns import Column, as_table
from apportion.formulas.price_taker import BAND, PriceTaker
from apportion.protocol.messages.message import LARGEST

from .rule import ShareRule

_NEAR_ZERO = 1e-4  # as a fraction of the initial price


class PriceResponse:
    """Finds the best shares of a rule's agents at any price."""

    def __init__(self, rule: ShareRule, initial: Sequence[float], ceiling: Sequence[float], band: float = BAND) -> None:
        low = as_table(rule.low)
        self._taker = PriceTaker(rule.cost, low, np.minimum(as_table(rule.high), np.maximum(low, ceiling)), band)
        self._rule, self._initial = rule, initial

    def at(self, prices: Sequence[float], start: list[Column]) -> list[Column]:
        """Returns the best shares at `prices`. The search begins at the shares `start`."""
        sizes = [abs(price) + _NEAR_ZERO * abs(first) for price, first in zip(prices, self._initial, strict=True)]
        best = self._taker.share_at(prices, sizes, start)
        for share in best:
            self._rule.require_finite(share, "the best share")
        return best


def inflated(prices: Sequence[float]) -> tuple[float, ...]:
    """Returns the prices on which a cheating agent acts. Each is raised by its own absolute value."""
    return tuple([min(price + abs(price), LARGEST) for price in prices])
