"""What a server of `safe-price` has set aside for each of its callers.

The invariant: a caller's reservation is at least what it can be using, now or after any message in transit arrives.

- A lower bid reduces the reservation to that bid, because the caller stopped using the rest before it sent the bid.
- An increase is reserved before it is granted, and is granted only if all reservations then fit.
- A reservation ends only when the caller has left, or `hold` rounds after the last bid that was renewed. By then the
  caller's lease has expired, and so have the leases that it gave to others.
- A reservation is never below the caller's fallback, which the caller may use with no lease.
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
    """The server's record of one caller that may hold a lease."""

    heard_at: int
    bid: LeaseBid | None  # the caller's latest bid
    reserved: list[float]  # not counting its fallback
    renewed_at: int = 0  # when the server heard the latest bid that it has renewed
    is_awaited: bool = True  # whether the server waits for this caller's answer before it moves the price


class Reservations:
    """The reservations of all of one server's callers. Each list has an amount for each of the server's resources."""

    def __init__(self, resources: int, holds: dict[str, int]) -> None:
        self.accounts: dict[str, Account] = {}
        self.fallbacks: dict[str, Sequence[float]] = {}  # the fallbacks that are currently kept free, except those of 0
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
            began_by = round_number - self._holds[name]  # a lease that began in this round or earlier has expired
            if account.heard_at <= began_by:
                del self.accounts[name]
            elif account.renewed_at <= began_by:
                account.reserved = [-math.inf] * len(self._nothing)

    def total(self, bidding: Iterable[str] = ()) -> list[float]:
        """Returns the total of all reservations. For the callers in `bidding`, the latest bid is counted instead."""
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
        """Returns the total of the fallbacks."""
        return self._sum(self.fallbacks.values()) if self.fallbacks else list(self._nothing)

    def grant(self, callers: list[str], allowance: list[float]) -> dict[str, tuple[int, ...]]:
        """Renews the callers' leases, and returns each caller's bits, which are 1 where its bid is granted.

        If the bids do not all fit, they are considered one at a time.
        """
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
        """Returns the factors that scale what these callers hold above their fallbacks so that all reservations fit."""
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
        """Grants the parts of one caller's bid that fit, subtracts the increases from `rooms`, and returns its bits."""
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
        """Returns the sum of the rows. It is exactly rounded, so their order does not matter."""
        return list(map(math.fsum, zip(self._nothing, *rows, strict=True)))
