"""Reserves capacity for the fallbacks of the programs in a quota with a lease.

A server cannot tell a crashed program from one that is cut off and still uses its fallback. So a fallback is itself a
long lease. A program is granted its fallback only after the capacity has been reserved and a record has been saved. A
restarted service reads that record and keeps the same capacity free.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from apportion.protocol.messages.leases import LeaseBid

from .open_server import FOREVER
from .tree import ServerTree


class FallbackRecord(NamedTuple):
    """What a restarted service must keep free for one program, and for how long."""

    home: str
    amounts: tuple[float, ...]
    seconds: float


class _State(Enum):
    MAKING_ROOM = auto()  # the program's bid is raised until the fallback is reserved
    GRANTED = auto()
    WITHDRAWN = auto()  # still kept free until the program has heard of the withdrawal


@dataclass
class _Kept:
    home: str
    amounts: tuple[float, ...]
    state: _State
    ends_at: float  # in seconds


class Fallbacks:
    """Grants fallbacks in the order of their requests, as long as they fit within the lowest scheduled limits."""

    def __init__(
        self,
        hold_seconds: float,
        records: dict[str, FallbackRecord],
        save: Callable[[dict[str, FallbackRecord]], bool],
    ) -> None:
        """`save` stores the records, and returns whether it succeeded."""
        self._hold_seconds, self._save, self._records = hold_seconds, save, records
        self._kept = {name: _Kept(home, amounts, _State.GRANTED, at) for name, (home, amounts, at) in records.items()}
        self._asked: dict[str, tuple[float, ...]] = {}  # the requests of the enrolled programs
        self._has_changed = False  # since the last record

    def ask(self, program: str, amounts: tuple[float, ...], seconds: float) -> None:
        """Records a request. A returning program renews its fallback, so the saved record is extended first."""
        if any(amounts):
            self._asked[program] = amounts
        is_short = program in self._records and self._records[program].seconds < self._hold_seconds
        if is_short and program in self._kept and not self.record(seconds):
            self._kept[program].state = _State.WITHDRAWN

    def granted(self, program: str) -> tuple[float, ...] | None:
        kept = self._kept.get(program)
        return kept.amounts if kept and kept.state is _State.GRANTED else None

    def raised(self, program: str, bid: LeaseBid) -> LeaseBid:
        """Returns the bid, raised to any pending fallback, so that every level reserves it like any other rise."""
        kept = self._kept.get(program)
        if kept and kept.state is _State.MAKING_ROOM:
            return LeaseBid(bid.round, bid.answers, tuple(map(max, bid.amounts, kept.amounts)))
        return bid

    def confirm(self, program: str, told: Sequence[float]) -> None:
        """Notes that the program has bid under terms with the fallback `told`, which completes a withdrawal."""
        if (kept := self._kept.get(program)) and kept.state is _State.WITHDRAWN and not any(told):
            self.release(program)

    def lose(self, program: str, seconds: float) -> None:
        """Notes that the program has gone silent, and may be using its fallback."""
        if self._asked.pop(program, None) and (kept := self._kept.get(program)):
            kept.ends_at = 0.0 if kept.state is _State.MAKING_ROOM else max(kept.ends_at, seconds + self._hold_seconds)
            self._has_changed = True

    def release(self, program: str) -> None:
        self._has_changed |= self._kept.pop(program, None) is not None

    def plan(self, tree: ServerTree, seconds: float, round_number: int) -> list[str]:
        """Before a turn, tells the servers what to keep free. Returns the programs whose fallbacks do not fit."""
        for program in [
            name for name, kept in self._kept.items() if name not in self._asked and seconds >= kept.ends_at
        ]:
            self.release(program)
        rooms = {name: each.schedule.least(round_number, FOREVER) for name, each in tree.allowances.items()}

        def take(home: str, amounts: Sequence[float], *, anyway: bool = False) -> bool:
            path = tree.path(home)
            fits = all(amount <= rooms[name][j] or not amount for name in path for j, amount in enumerate(amounts))
            for name in path if fits or anyway else ():
                rooms[name] = [room - amount for room, amount in zip(rooms[name], amounts, strict=True)]
            return fits

        for program, kept in sorted(self._kept.items(), key=lambda item: item[0] in self._asked):
            if not take(kept.home, kept.amounts, anyway=program not in self._asked):
                if kept.state is _State.MAKING_ROOM:
                    self.release(program)
                kept.state = _State.WITHDRAWN
        for program, amounts in self._asked.items():
            if program not in self._kept and take(tree.homes[program], amounts):
                self._kept[program] = _Kept(tree.homes[program], amounts, _State.MAKING_ROOM, 0.0)
        promised = {name: kept for name, kept in self._kept.items() if kept.state is not _State.MAKING_ROOM}
        tree.keep_free({name: (kept.home, kept.amounts) for name, kept in promised.items()})
        return [program for program in self._asked if program not in self._kept]

    def grant(self, tree: ServerTree, seconds: float) -> None:
        """After a turn, grants the fallbacks that have been reserved. Call this only once the recovery is over."""
        ready = [
            name
            for name, kept in self._kept.items()
            if kept.state is _State.MAKING_ROOM and name in self._asked
            if all(has >= amount for has, amount in zip(tree.kept_for(name), kept.amounts, strict=True))
        ]
        if (ready or self._has_changed) and self.record(seconds, ready):
            for program in ready:
                self._kept[program].state = _State.GRANTED

    def record(self, seconds: float, also: Iterable[str] = ()) -> bool:
        names = {*also, *(name for name, kept in self._kept.items() if kept.state is not _State.MAKING_ROOM)}
        records = {}
        for name in sorted(names):
            kept = self._kept[name]
            left = max(kept.ends_at - seconds, self._hold_seconds * (name in self._asked))
            records[name] = FallbackRecord(kept.home, kept.amounts, math.ceil(left))
        self._has_changed = False
        if is_saved := self._save(records):
            self._records = records
        return is_saved
