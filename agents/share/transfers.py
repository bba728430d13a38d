"""Tracks what two neighbours have given each other. A lost or repeated message never destroys or creates an amount.

Each end keeps running totals, and sends them in every message. The giver stops holding an amount when it adds it to its
total, and the receiver starts holding it when that total arrives. So neither end holds an amount in transit.

A restarted agent gets its totals back from the other end. It trusts them only once that end has received a message sent
after the restart, because from then on that end drops any late message from before the crash as stale.
"""

import math

from apportion.protocol.messages.share import Trade

WHOLE, MISSING, LOST = 0, 1, 2
"""The values of `Trade.totals_are`."""


class Transfers:
    """One end's totals for one link. `given` and `received` have a total for each resource, and never decrease."""

    def __init__(self, resources: int) -> None:
        self.given, self.received = [0.0] * resources, [0.0] * resources
        self.totals_are = WHOLE
        self.prices: tuple[float, ...] = ()  # the other end's latest prices
        self.heard_in = -math.inf  # the last round that this end had played when those prices arrived
        self._latest: Trade | None = None
        self._restarted_in = 0

    def restart(self, round_number: int) -> None:
        self.totals_are, self._restarted_in = MISSING, round_number

    def hear(self, trade: Trade, round_number: int) -> None:
        self._latest, self.prices, self.heard_in = trade, trade.prices, round_number
        self.received = list(map(max, self.received, trade.given))
        self.given = list(map(max, self.given, trade.received))
        if self.totals_are == MISSING and trade.answers > self._restarted_in:
            self.totals_are = WHOLE if trade.totals_are == WHOLE else LOST

    def may_give(self, j: int, round_number: int) -> bool:
        """Returns whether this end may give some of resource j in this round.

        That needs a new price which already reflects everything that the other end was given. Otherwise delayed
        messages would make the shares oscillate.
        """
        if self._latest is None or self.heard_in < round_number - 1:
            return False
        return self._latest.totals_are != MISSING and self._latest.received[j] == self.given[j]

    def message(self, round_number: int, prices: list[float]) -> Trade:
        answers = self._latest.round + 1 if self._latest else 0
        return Trade(round_number, answers, self.totals_are, tuple(prices), tuple(self.given), tuple(self.received))
