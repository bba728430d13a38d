"""What a server of `safe-price` has set aside for each of its callers.

The invariant: a caller's reservation is at least what it can be using, now or on any message that is under way.

- A bid lowers it to that bid, because the caller has let go of the rest before it sent the bid.
- A rise is reserved before it is granted, and is granted only if all reservations then fit.
- It ends only when the caller has left, or `hold` rounds after the last bid that was renewed. By then its lease has run
  out, and so have the leases that it gave to others.
- It is never below the caller's fallback, which the caller may use with no lease.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from operator import attrgetter, le, lt

from apportion.protocol.messages.leases import LeaseBid

_ROUNDING = 1e-12
_RESERVED, _IS_POSITIVE = attrgetter("reserved"), partial(lt, 0.0)


@dataclass(slots=True)
class Account:
    """One caller that may hold a lease."""

    heard_at: int
    bid: LeaseBid | None  # the latest
    reserved: list[float]  # leaving its fallback aside
    renewed_at: int = 0  # when the server heard the latest bid that it has renewed
    is_awaited: bool = True  # the price does not move without its answer


class Reservations:
    """Each list has an amount for each of the server's resources."""

    def __init__(self, resources: int, holds: dict[str, int]) -> None:
        self.accounts: dict[str, Account] = {}
        self.fallbacks: dict[str, Sequence[float]] = {}  # those that are kept free just now, if not 0
        self._holds, self._nothing = holds, [0.0] * resources

    def open(self, caller: str, round_number: int) -> Account:
        return self.accounts.setdefault(caller, Account(round_number, None, [-math.inf] * len(self._nothing)))

    def note(self, caller: str, bid: LeaseBid, round_number: int) -> Account:
        account = self.accounts.get(caller) or self.open(caller, round_number)
        account.heard_at, account.bid = round_number, bid
        if bid.amounts != tuple(account.reserved):
            account.reserved = list(map(min, account.reserved, bid.amounts))
        return account

    def expire(self, round_number: int) -> None:
        for name, account in list(self.accounts.items()):
            began_by = round_number - self._holds[name]  # what began by then has run out
            if account.heard_at <= began_by:
                del self.accounts[name]
            elif account.renewed_at <= began_by:
                account.reserved = [-math.inf] * len(self._nothing)

    def total(self, bidding: Iterable[str] = ()) -> list[float]:
        """Of all reservations, with the latest bid in place of each of those of `bidding`."""
        accounts = self.accounts
        amounts: dict[str, Sequence[float]] = dict(zip(accounts, map(_RESERVED, accounts.values()), strict=True))
        for name in bidding:
            if bid := accounts[name].bid:
                amounts[name] = bid.amounts
        if not self.fallbacks:
            columns = zip(self._nothing, *amounts.values(), strict=True)
            return [math.fsum(filter(_IS_POSITIVE, column)) for column in columns]
        rows = [list(map(max, own, self.fallbacks.get(name, self._nothing))) for name, own in amounts.items()]
        return self._sum([*rows, *(own for name, own in self.fallbacks.items() if name not in amounts)])

    def kept_free(self) -> list[float]:
        """The total of the fallbacks."""
        return self._sum(self.fallbacks.values()) if self.fallbacks else list(self._nothing)

    def grant(self, callers: list[str], allowance: list[float]) -> dict[str, tuple[int, ...]]:
        """Renews the callers' leases, and returns each one's bits. If not all the bids fit, they are taken in turn."""
        all_fit = list(map(le, self.total(callers), allowance))
        if not all(all_fit):
            rooms = [most - total for total, most in zip(self.total(), allowance, strict=True)]
            return {caller: self._grant_in_turn(caller, all_fit, rooms) for caller in callers}
        for caller in callers:
            account = self.accounts[caller]
            assert account.bid is not None
            account.renewed_at, account.reserved = account.heard_at, list(account.bid.amounts)
        return dict.fromkeys(callers, (1,) * len(allowance))

    def cut_factors(self, callers: list[str], allowance: list[float]) -> list[float]:
        """By which these callers must cut what they hold above their fallbacks, so that all reservations fit."""
        floors = {name: self.fallbacks.get(name, self._nothing) for name in callers}
        above = self._sum(
            [max(amount - floor, 0.0) for amount, floor in zip(self.accounts[name].reserved, own, strict=True)]
            for name, own in floors.items()
        )
        return [
            1.0 if total <= most else max((1 - (total - most) / loose) * (1 - 1e3 * _ROUNDING), 0.0) if loose else 0.0
            for total, most, loose in zip(self.total(), allowance, above, strict=True)
        ]

    def _grant_in_turn(self, caller: str, all_fit: list[bool], rooms: list[float]) -> tuple[int, ...]:
        """Takes what it grants off `rooms`."""
        account, bits = self.accounts[caller], []
        assert account.bid is not None
        account.renewed_at = account.heard_at
        for j, amount in enumerate(account.bid.amounts):
            fits = all_fit[j]
            if not fits:
                held = max(account.reserved[j], self.fallbacks.get(caller, self._nothing)[j])
                rise = max(amount - held, 0.0) * (1 + _ROUNDING)
                fits = rise <= rooms[j]
                rooms[j] -= rise * fits
            if fits:
                account.reserved[j] = amount
            bits.append(int(fits))
        return tuple(bits)

    def _sum(self, rows: Iterable[Sequence[float]]) -> list[float]:
        """Exactly rounded, and so the same in any order."""
        return list(map(math.fsum, zip(self._nothing, *rows, strict=True)))
