"""A server of `safe-price` whose callers are not known in advance."""

import math
from collections.abc import Sequence

from apportion.protocol.messages.leases import LeaseBid
from apportion.protocol.roles.schedule import Schedule
from apportion.servers.share.reservations import Reservations
from apportion.servers.share.safe_price import SafePriceServer

from .demand_search import Answer, DemandSearch

FOREVER = 10**15
"""The lease and the hold between two servers. They run in one process, so they cannot lose contact."""

_PRICE_SCALE = 0.01


class _ClosableReservations(Reservations):
    is_closed = False  # while this is set, leases are renewed but no rise is granted

    def grant(self, callers: list[str], allowance: list[float]) -> dict[str, tuple[int, ...]]:
        return super().grant(callers, [-math.inf] * len(allowance) if self.is_closed else allowance)


class OpenServer(SafePriceServer):
    """A server that admits callers as they arrive, and is given its limit at each turn.

    It cannot know who holds a lease from an earlier process. So while it `is_recovering`, it renews the shares that its
    callers report, but grants no rise and announces no price.
    """

    def __init__(self, prices: list[float], *, has_parent: bool) -> None:
        """A top server's price may be above 0, as with a capacity, because a weight means an increasing cost."""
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
        """Admits a caller and reserves `held` for it, even if that exceeds the limit. In that case a cut follows."""
        self.holds[caller] = hold
        account = self.reservations.open(caller, round_number)
        account.heard_at = account.renewed_at = round_number
        account.reserved, account.is_awaited = list(map(max, account.reserved, held)), False

    def hear_demand(self, caller: str, bid: LeaseBid, hungry: Sequence[int]) -> None:
        """Records a bid. The price waits neither for idle callers nor for new ones, which may arrive constantly."""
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
        """Returns the caller's reservation, or its fallback if that is larger."""
        fallback = self.reservations.fallbacks.get(caller) or [0.0] * len(self.exact)
        return list(map(max, self.reservations.accounts[caller].reserved, fallback))

    def hungry(self) -> list[int]:
        """Returns, for each resource, 1 if a higher price from the parent would raise this server's bid."""
        bidding = self._bidding()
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
