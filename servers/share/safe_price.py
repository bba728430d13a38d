"""A server of `safe-price`. It sets a price for its own limit, and never grants more than it has."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from apportion.protocol.messages.encoding import BadMessageError
from apportion.protocol.messages.leases import LeaseBid, LeaseCut, LeaseGrant, LeasePrice
from apportion.protocol.roles.lease import Lease
from apportion.protocol.roles.schedule import Schedule

from .reservations import Reservations
from .secant_search import SecantSearch
from .tracking_search import TrackingSearch


@dataclass(kw_only=True)
class SafePriceServer:
    """Keeps Σ reservations ≤ min(limit, what its parent has granted), and searches for the price that fills that bound.

    It announces one price or cut at a time, and announces the next only when its callers have answered. Its parent
    treats it as one more caller, which bids min(limit, Σ bids) but never less than Σ reservations. The module of
    `Reservations` states the invariant.
    """

    schedule: list[list[float]]  # an amount is infinite for a resource on which this server has no limit
    # For each resource, whether its amount is a capacity. If so, its price does not depend on the parent's.
    exact: list[bool]
    notice: int  # how many rounds early it starts to obey a lower limit
    holds: dict[str, int]  # for each caller: the rounds after a bid in which it, or one beneath it, may hold a lease
    starting: list[str]  # the callers that are present from round 0
    fallbacks: list[list[Any]]  # rows in order of time: a round, a caller, and what is kept free for it from then on
    has_parent: bool
    lease: int  # in rounds
    initial: list[float]
    needed: Sequence[int] = ()  # the resources for which its callers bid by their needs

    def __post_init__(self) -> None:
        self.round = 0
        self.patience = self.lease  # the rounds after which a caller counts as silent
        self.reservations = Reservations(len(self.exact), self.holds)
        self.above = Lease(self.lease, [0.0] * len(self.exact)) if self.has_parent else None
        caps = [math.inf if exact or self.above else 0.0 for exact in self.exact]
        self.searches = [
            TrackingSearch(first) if j in self.needed else SecantSearch(first, caps[j])
            for j, first in enumerate(self.initial)
        ]
        self._recent_prices: dict[int, list[float]] = {}  # by the number of the announcement
        self._schedule, self._fallbacks = Schedule(self.schedule), deque(self.fallbacks)
        self._limit: list[float] = []
        self._number = self._announced_at = 0
        self._prices: list[float] = []  # the announced prices; empty during a cut
        self._factors: list[float] = []  # the factors of the announced cut; empty while prices are announced
        self._cut_to: list[float] = []  # the allowance that the announced cut was computed to fit
        self._totals: list[float | None] = [None] * len(self.exact)  # the total bid at each current price, once known
        self._answer: tuple[int, list[float]] = (0, [-math.inf] * len(self.exact))  # its latest answer to its parent
        self._unreported: set[str] = set()  # after a restart, the callers that may hold a lease unknown to this server
        for caller in self.starting:
            self.reservations.open(caller, 0)

    def restart(self, round_number: int) -> None:
        """Announces a cut by a factor of 1, which makes each caller report what it holds.

        No lease is renewed until every caller has reported, or its earlier lease must have expired.
        """
        self.round, self._unreported = round_number, set(self.holds)
        self.reservations.accounts.clear()
        self._announce(factors=[1.0] * len(self.exact))

    def begin_round(self, round_number: int) -> None:
        self.round, kept = round_number, self.reservations.fallbacks
        while self._fallbacks and self._fallbacks[0][0] <= round_number:
            _, caller, kept[caller] = self._fallbacks.popleft()
            if not any(kept[caller]):
                del kept[caller]
        self.reservations.expire(round_number)
        if self._unreported:
            waited = round_number - self._announced_at
            self._unreported = {name for name in self._unreported if waited < self.holds[name]}
        self._limit = self._schedule.least(round_number, self.notice)
        if self.above:
            self.above.fallback = self.reservations.kept_free()
            self.above.begin_round(round_number)

    def hear(self, caller: str, bid: LeaseBid) -> None:
        if len(bid.amounts) != len(self.exact):
            raise BadMessageError("the bid has the wrong number of resources")
        account = self.reservations.note(caller, bid, self.round)
        if bid.answers == self._number:
            account.is_awaited = True
            # The caller has heard the restarted server, so it sent no later bid to the crashed one.
            if caller in self._unreported:
                account.reserved, account.renewed_at = list(bid.amounts), self.round
                self._unreported.remove(caller)

    def forget(self, caller: str) -> None:
        """Drops the reservation of a caller that has left permanently."""
        self.reservations.accounts.pop(caller, None)
        self._unreported.discard(caller)

    def step(self) -> tuple[dict[str, LeaseGrant], LeaseBid | None]:
        """Returns this round's message for each caller, and the bid to the parent if there is one."""
        if self._unreported:
            return self._messages({}), None
        reservations, above = self.reservations, self.above
        if not (reservations.accounts or above) and self._prices and self.needed:
            return {}, None  # a shortcut, because a charging site is empty for most of the night
        bidding = self._bidding()
        reserved = reservations.total()
        usable = map(min, self._limit, above.usable) if above else self._limit
        allowance = list(map(max, usable, reservations.kept_free()))
        may_lend = above is None or above.is_valid  # if not, it renews nothing, and its callers' leases expire
        is_answered = self._is_answered()
        if may_lend and any(total > most for total, most in zip(reserved, allowance, strict=True)):
            if is_answered or not self._cut_to or any(map(float.__lt__, allowance, self._cut_to)):
                self._announce(factors=reservations.cut_factors(bidding, allowance))
                self._cut_to = allowance
        else:
            self._move_prices(bidding, reservations.total(bidding) if is_answered and self._prices else None)
        bits = reservations.grant(bidding, allowance) if may_lend else {}
        return self._messages(bits), self._bid(above) if above else None

    def _bidding(self) -> list[str]:
        """Returns the callers that bid recently enough for a grant to reach them in time."""
        silent_by, accounts = self.round - self.patience, self.reservations.accounts
        return [name for name, account in accounts.items() if account.bid is not None and account.heard_at > silent_by]

    def _is_answered(self) -> bool:
        """Returns whether every awaited caller has answered the latest announcement.

        The server stops waiting for a caller that is silent, or that has not answered for as long as it may hold a
        lease.
        """
        is_answered = True
        for name, account in self.reservations.accounts.items():
            if account.is_awaited and (account.bid is None or account.bid.answers != self._number):
                is_silent = self.round - account.heard_at >= self.patience
                account.is_awaited = not is_silent and self.round - self._announced_at < self.holds[name]
                is_answered &= not account.is_awaited
        return is_answered

    def _move_prices(self, bidding: list[str], totals: list[float] | None) -> None:
        """Advances each price search. `totals` holds the totals of the bids, or is None until all have arrived."""
        above, kept_free = self.above, self.reservations.kept_free()
        for j, search in enumerate(self.searches):
            price, limit = search.price, self._limit[j]
            has_room = max(kept_free[j], 0) < limit < math.inf
            if totals is not None:
                self._totals[j] = totals[j]
            if has_room:
                self._search(j, bidding, None if totals is None else totals[j])
            if above and above.prices and not self.exact[j]:
                search.follow(above.prices[j])
            if search.price != price:
                self._totals[j] = None
        prices = [search.price for search in self.searches]
        if prices != self._prices and (above is None or above.prices or self._number):
            self._announce(prices=prices)

    def _search(self, j: int, bidding: list[str], total: float | None) -> None:
        if isinstance(search := self.searches[j], TrackingSearch):
            search.observe(self._priced_bids(bidding, j), self._limit[j], is_answered=total is not None)
        elif total is not None:
            search.observe(total, self._limit[j])

    def _priced_bids(self, callers: list[str], j: int) -> dict[str, tuple[float | None, float]]:
        """Returns, for each caller, the price that its latest bid answers (or None) and that bid for resource j."""
        accounts, recent = self.reservations.accounts, self._recent_prices
        return {
            name: (recent[bid.answers][j] if bid.answers in recent else None, bid.amounts[j])
            for name in callers
            if (bid := accounts[name].bid)
        }

    def _announce(self, *, prices: list[float] | None = None, factors: list[float] | None = None) -> None:
        """Starts a new announcement. Its number is based on the round, so that a restarted server repeats no number."""
        self._number, self._announced_at = max(self._number, self.round) + 1, self.round
        self._prices, self._factors, self._cut_to = prices or [], factors or [], []
        if prices and self.needed:
            self._recent_prices[self._number] = prices
            if len(self._recent_prices) > self.lease:
                del self._recent_prices[min(self._recent_prices)]

    def _messages(self, bits: dict[str, tuple[int, ...]]) -> dict[str, LeaseGrant]:
        """Returns the message for each caller.

        A renewal for a caller that has not answered a cut includes that cut, so it renews only what the cut leaves.
        """
        messages: dict[str, LeaseGrant] = {}
        now, number, factors, prices = self.round, self._number, tuple(self._factors), tuple(self._prices)
        for name, account in self.reservations.accounts.items():
            bid = account.bid
            renewed = bid.round if bid else 0
            if not number or (bid and bid.answers == number):
                messages[name] = LeaseGrant(now, renewed, bits.get(name, ()))
            elif factors:
                messages[name] = LeaseCut(now, renewed, bits.get(name, ()), number, factors)
            else:
                messages[name] = LeasePrice(now, renewed, bits.get(name, ()), number, prices)
        return messages

    def _bid(self, above: Lease) -> LeaseBid:
        """Returns the bid to the parent. Until the latest price or cut can be answered, the last answer is repeated."""
        reserved = self.reservations.total()
        if above.is_cut:
            amounts = list(map(min, self._answer[1], above.ceiling))
            has_cut = all(map(float.__le__, reserved, map(max, above.ceiling, above.fallback)))
            self._answer = above.number if has_cut else self._answer[0], amounts
        elif not above.prices:
            self._answer = 0, reserved
        elif None not in (wanted := list(map(self._wanted, range(len(self.exact))))):
            self._answer = above.number, [amount or 0.0 for amount in wanted]
        return above.bid(list(map(max, self._answer[1], reserved)), self._answer[0])

    def _wanted(self, j: int) -> float | None:
        """Returns how much of resource j this server wants at its parent's price, or None if that is not known yet."""
        search, total = self.searches[j], self._totals[j]
        if not self._prices:  # this server's own cut is still in progress
            return None
        if search.is_binding and not search.is_exhausted:
            return self._limit[j]
        return None if total is None else min(total, self._limit[j])
