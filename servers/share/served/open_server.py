"""A server of `safe-price` that is not told of its callers beforehand."""

import math
from collections.abc import Iterator, Sequence

from apportion.protocol.messages.leases import LeaseBid
from apportion.protocol.roles.schedule import Schedule
from apportion.servers.share.reservations import Reservations
from apportion.servers.share.safe_price import SafePriceServer

from .demand_search import Answer, DemandSearch

FOREVER = 10**15
"""The lease and the hold between two servers. They are in one process, so neither can lose the other."""

_PRICE_SCALE = 0.01


class _ClosableReservations(Reservations):
    is_closed = False  # it renews leases, and grants no rise

    def grant(self, callers: list[str], allowance: list[float]) -> Iterator[tuple[str, tuple[int, ...]]]:
        return super().grant(callers, [-math.inf] * len(allowance) if self.is_closed else allowance)


class OpenServer(SafePriceServer):
    """Callers are admitted as they come, and its limit is set from outside.

    It cannot know who holds a lease from an earlier process. So while it `is_recovering`, it renews what its callers
    report, grants no rise and announces no price.
    """

    def __init__(self, prices: list[float], *, has_parent: bool) -> None:
        """A top server's price may be above 0, as for a capacity, because a weight stands for a rising cost."""
        super().__init__(
            schedule=[[0.0] * (1 + len(prices))],
            exact=[not has_parent] * len(prices),
            notice=0,
            holds={},
            starting=[],
            fallbacks=[],
            has_parent=has_parent,
            lease=FOREVER,
            initial=[_PRICE_SCALE] * len(prices),
        )
        self.reservations: _ClosableReservations = _ClosableReservations(len(prices), self.holds)
        self._demand_searches = [DemandSearch(first, math.inf) for first in self.initial]
        for search, price in zip(self._demand_searches, prices, strict=True):
            search.price = price
        self.searches = list(self._demand_searches)
        self._hungry: dict[str, Sequence[int]] = {}

    @property
    def is_recovering(self) -> bool:
        return self.reservations.is_closed

    def begin_turn(self, round_number: int, limit: list[float], patience: int, *, is_recovering: bool) -> None:
        self._schedule, self.patience = Schedule([[0, *limit]]), patience
        self.reservations.is_closed = is_recovering
        self.begin_round(round_number)

    def admit(self, caller: str, hold: int, held: Sequence[float], round_number: int) -> None:
        """Reserves `held` for it, whether or not that fits. If it does not, a cut follows."""
        self.holds[caller] = hold
        account = self.reservations.open(caller, round_number)
        account.heard_at = account.renewed_at = round_number
        account.reserved, account.is_awaited = list(map(max, account.reserved, held)), False

    def hear_demand(self, caller: str, bid: LeaseBid, hungry: Sequence[int]) -> None:
        """The price does not wait for a newcomer, as they may come all the time, nor for one that wants nothing."""
        self.hear(caller, bid)
        fallback = self.reservations.fallbacks.get(caller) or [0.0] * len(hungry)
        is_active = any(hungry) or any(amount > least for amount, least in zip(bid.amounts, fallback, strict=True))
        self.reservations.accounts[caller].is_awaited = is_active and bid.answers > 0
        self._hungry[caller] = hungry

    def forget(self, caller: str) -> None:
        super().forget(caller)
        self.holds.pop(caller, None)
        self._hungry.pop(caller, None)

    def awaited(self) -> int:
        return sum([account.is_awaited for account in self.reservations.accounts.values()])

    def kept_for(self, caller: str) -> list[float]:
        """Its reservation, or its fallback if that is more."""
        fallback = self.reservations.fallbacks.get(caller) or [0.0] * len(self.exact)
        return list(map(max, self.reservations.accounts[caller].reserved, fallback))

    def hungry(self) -> list[int]:
        """For each resource, 1 if a higher price from its parent would raise its own bid."""
        bidding = list(filter(self._is_bidding, self.reservations.accounts))
        totals = self.reservations.total(bidding)
        return [
            int(not search.is_binding and totals[j] < self._limit[j] and any(self._hungry[name][j] for name in bidding))
            for j, search in enumerate(self.searches)
        ]

    def _move_prices(self, bidding: list[str], totals: list[float] | None) -> None:
        if not self.is_recovering:
            super()._move_prices(bidding, totals)

    def _search(self, j: int, bidding: list[str], total: float | None) -> None:
        if total is not None:
            answers = {
                name: Answer(bid.amounts[j], bid.answers == self._number and self._hungry[name][j] > 0)
                for name in bidding
                if (bid := self.reservations.accounts[name].bid)
            }
            self._demand_searches[j].observe_answers(answers, total, self._limit[j])
