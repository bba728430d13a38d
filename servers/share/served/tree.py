"""A top server and the servers nested in it, run in one process."""

import itertools
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

from apportion.protocol.messages.leases import LeaseBid, LeaseGrant

from .limits import Allowance, Backoff, ServedLimit
from .open_server import FOREVER, OpenServer


class Demand(NamedTuple):
    """A program's latest bid, whichever message it came in."""

    bid: LeaseBid
    hungry: Sequence[int]


def _caller(server: str) -> str:
    """Returns a server's name as its parent's caller. It is too long for a routing id, so no program can have it."""
    return server.ljust(256)


class ServerTree:
    """Passes bids and grants between the servers. A program's *home* is the server that it bids to."""

    def __init__(self, limits: list[ServedLimit], speed: float, *, has_burst: bool) -> None:
        """`limits` has each server after its parent. With `has_burst`, the token buckets start full."""
        self.top, self.width = limits[0].name, len(limits[0].burst)
        self.backoffs = [Backoff() for _ in range(self.width)]
        self.homes: dict[str, str] = {}
        self.rules: dict[str, OpenServer] = {}
        self.allowances: dict[str, Allowance] = {}
        self._speed, self._turned_at = speed, 0.0
        self._first_homes: dict[str, str] = {}  # a program returns to its first home if that server is added again
        self._fallbacks: Mapping[str, tuple[str, Sequence[float]]] = {}
        self._first_tokens = math.inf if has_burst else 0.0
        self.change(limits, 0)
        self._first_tokens = 0.0

    def change(self, limits: list[ServedLimit], round_number: int) -> None:
        """Applies new limits and keeps the reservations. Programs of a removed server move to the top server."""
        old_rules, old_allowances, self.rules, self.allowances = self.rules, self.allowances, {}, {}
        for spec in limits:
            old, first = old_rules.get(spec.name), [amount or 1.0 for amount in limits[0].schedule[0][1:]]
            prices = [search.price for search in old.searches] if old else first
            self.rules[spec.name] = OpenServer(prices, has_parent=bool(spec.parent))
            tokens = old_allowances[spec.name].tokens if old else [self._first_tokens] * self.width
            self.allowances[spec.name] = Allowance(spec, tokens)
            if spec.parent:
                self.rules[spec.parent].admit(_caller(spec.name), FOREVER, [0.0] * self.width, round_number)
        for program, home in self.homes.items():
            old = old_rules[home]
            self.homes[program] = home = self.path(self._first_homes[program])[0]
            self.rules[home].admit(
                program, old.holds[program], old.reservations.accounts[program].reserved, round_number
            )
        self.keep_free(self._fallbacks)
        for name in self.rules:
            self._pass_up(name, round_number)

    def path(self, server: str) -> list[str]:
        """Returns the server and those above it. A server that has been removed counts as the top server."""
        parent = self.allowances[server].spec.parent if server in self.rules else ""
        return [server, *self.path(parent)] if parent else [self.top]

    def admit(self, program: str, home: str, hold: int, held: Sequence[float], round_number: int) -> None:
        home = self.homes.setdefault(program, self._first_homes.setdefault(program, home))
        self.rules[home].admit(program, hold, held, round_number)
        if any(held):
            self._pass_up(home, round_number)

    def forget(self, program: str) -> None:
        if home := self.homes.pop(program, None):
            self.rules[home].forget(program)
            del self._first_homes[program]

    def load(self) -> int:
        """Returns the work of a turn, as a number of bidding callers. An idle program costs about a third as much."""
        return max(sum([rule.awaited() for rule in self.rules.values()]), len(self.homes) // 3)

    def kept_for(self, program: str) -> list[float]:
        return self.rules[self.homes[program]].kept_for(program)

    def keep_free(self, fallbacks: Mapping[str, tuple[str, Sequence[float]]]) -> None:
        """Reserves the fallbacks. `fallbacks` gives the home and the amounts of each program that has one."""
        self._fallbacks = fallbacks
        for rule in self.rules.values():
            rule.reservations.fallbacks.clear()
        for program, (home, amounts) in fallbacks.items():
            self.rules[self.homes.get(program) or self.path(home)[0]].reservations.fallbacks[program] = amounts
        for name, rule in reversed(self.rules.items()):
            if (parent := self.allowances[name].spec.parent) and rule.reservations.fallbacks:
                self.rules[parent].reservations.fallbacks[_caller(name)] = rule.reservations.kept_free()

    def begin_turn(self, now: float, patience: int, *, is_recovering: bool) -> list[str]:
        """Begins a turn. Removes and returns the programs whose hold has expired."""
        for name, rule in self.rules.items():
            allowance = self.allowances[name]
            allowance.limit = allowance.schedule.least(int(now), allowance.spec.notice)
            for j, backoff in enumerate(self.backoffs if name == self.top else ()):
                allowance.limit[j] *= backoff.part_at(now / self._speed)
            rule.begin_turn(int(now), allowance.limit, patience, is_recovering=is_recovering)
        gone = [name for name, home in self.homes.items() if name not in self.rules[home].reservations.accounts]
        for program in gone:
            self.forget(program)
        return gone

    def step(self, demands: Mapping[str, Demand]) -> dict[str, LeaseGrant]:
        """Runs the servers' turns from the leaves up, and returns the message for each program."""
        for program, demand in demands.items():
            self.rules[self.homes[program]].hear_demand(program, *demand)
        messages: dict[str, LeaseGrant] = {}
        for name, rule in reversed(self.rules.items()):
            grants, bid = rule.step()
            messages |= grants
            if bid:
                self.rules[self.allowances[name].spec.parent].hear_demand(_caller(name), bid, rule.hungry())
        for name, rule in self.rules.items():
            if rule.above:
                rule.above.hear(messages.pop(_caller(name)))
        return messages

    def refill(self, now: float, requests: Iterable[tuple[str, Sequence[float]]]) -> None:
        """Refills the token buckets. `requests` gives the units that each program may save up beyond its share."""
        totals = {name: [0.0] * self.width for name in self.rules}
        paths = {name: self.path(name) for name in self.rules}
        for program, units in requests if any(any(each.spec.burst) for each in self.allowances.values()) else ():
            for name in paths[self.homes[program]]:
                totals[name] = [total + more for total, more in zip(totals[name], units, strict=True)]
        reserved = {name: rule.reservations.total() for name, rule in self.rules.items()}
        for name, rule in reversed(self.rules.items()):
            seconds = 0.0 if rule.is_recovering else (now - self._turned_at) / self._speed
            self.allowances[name].refill(seconds, reserved[name], totals[name])
            # What a server has been granted but has not passed on counts as unused.
            if parent := self.allowances[name].spec.parent:
                lent = zip(reserved[parent], self.rules[parent].kept_for(_caller(name)), reserved[name], strict=True)
                reserved[parent] = [total - granted + own for total, granted, own in lent]
        self._turned_at = now

    def draw(self, program: str, wanted: Sequence[float]) -> list[float]:
        """Takes and returns as many of the wanted units as every bucket above the program can supply."""
        buckets = [self.allowances[name].tokens for name in self.path(self.homes[program])]
        units = list(map(min, wanted, *buckets))
        for tokens, j in itertools.product(buckets, range(self.width)):
            tokens[j] -= units[j]
        return units

    def take_back(self, program: str, unused: Sequence[float]) -> None:
        for name, j in itertools.product(self.path(self.homes[program]) if any(unused) else (), range(self.width)):
            self.allowances[name].unused[j] += unused[j]

    def shrink(self, j: int, now: float) -> bool:
        self.allowances[self.top].tokens[j] = 0.0
        return self.backoffs[j].shrink(now / self._speed)

    def bounds(self, home: str, round_number: int) -> tuple[tuple[float, ...], tuple[float, ...]]:
        """Returns the most that a program at `home` could get, and the seconds of its share that it may save up."""
        above = [self.allowances[name] for name in self.path(home)]
        limits = zip(*(each.schedule.least(round_number) for each in above), strict=True)
        saving = [min(each.saving_seconds(j) for each in above) for j in range(self.width)]
        return tuple(map(min, limits)), tuple(saving)

    def home_among(self, names: Collection[str]) -> str:
        """Returns the deepest of the named servers that is in this tree, or else the top server."""
        return max([self.top, *(name for name in names if name in self.rules)], key=lambda name: len(self.path(name)))

    def _pass_up(self, server: str, round_number: int) -> None:
        """Makes the servers above `server` also reserve what it has reserved without a grant."""
        for name, parent in itertools.pairwise(self.path(server)):
            rule = self.rules[name]
            assert rule.above is not None
            held = list(map(max, rule.above.usable, rule.reservations.total()))
            rule.above.adopt(held, round_number + FOREVER)
            self.rules[parent].admit(_caller(name), FOREVER, held, round_number)
