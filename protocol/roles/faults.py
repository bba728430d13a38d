"""Faults are roles that wrap a role, so both drivers inject them alike and a seed repeats them.

From the outside in: `CrashInjector` crashes it, `LossyLink` spoils what it hears, and `ClockDrift` skews its time.
The role inside is told nothing of them. A position is a round in lock-step, and a time on the wall clock.
"""

import heapq
import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

from apportion.protocol.messages.encoding import BadMessageError
from apportion.protocol.messages.message import Message, Plane
from apportion.protocol.messages.rounds import Tick

from .draws import stream
from .role import Crash, Drop, Effects, Report, Role, SendAt, SetTimer
from .rounds import RoundRole, round_of

RESUMED = "resumed"
"""The topic of the report that a role is back after a crash."""

# No role's timer has such a name.
_CRASH, _HELD = "\0crash", "\0held"

Span = Sequence[float]  # from one position until just before another, which may be infinite


@dataclass(kw_only=True)
class RoleFaults:
    """One role's share of a scenario's faults, as plain data."""

    seed: int
    lockstep: bool
    loss: float = 0.0
    duplicate: float = 0.0
    delay: float = 0.0
    jitter: float = 0.0
    pace: float = 1.0  # of its clock
    crashes: list[Span] = field(default_factory=list)
    cheats: list[Span] = field(default_factory=list)
    cuts: dict[str, list[Span]] = field(default_factory=dict)  # by the neighbour that it cannot hear


class CrashInjector(Role):
    """On the wall clock the driver starts a new one when the crash is over.

    In lock-step it does so at once, as no round can pass without this role's turn. A stand-in then ticks until the end
    of the crash, and only then is the role itself built.
    """

    def __init__(self, build: Callable[[], Role], name: str, faults: RoleFaults) -> None:
        self._build, self._name, self._faults = build, name, faults
        self._ahead = list(faults.crashes)
        self._down_until: float | None = None
        self._role = Role()

    def start(self, now: float) -> Effects:
        self._role = self._with_faults(0)
        if self._ahead and self._ahead[0][0] <= 0:
            return [Crash(*self._ahead[0])]
        return itertools.chain(self._await_crash(), self._role.start(now))

    def start_again(self, now: float, position: float) -> Effects:
        """`position` is where the last one ended."""
        self._ahead = [crash for crash in self._ahead if crash[0] > position]
        if self._faults.lockstep and (until := _end_of(self._faults.crashes, position)):
            role = self._build()
            assert isinstance(role, RoundRole)
            self._role, self._down_until = role.stand_in(int(position)), until
            return self._role.start(now)
        return self._resume(now, position if self._faults.lockstep else now)

    def receive(self, now: float, sender: str, message: Message) -> Effects:
        if self._faults.lockstep and (position := round_of(message)) is not None:
            if self._down_until is not None and position >= self._down_until:
                yield from self._resume(now, position)
            if self._ahead and position >= self._ahead[0][0]:
                yield from self._crash(now)
                return
        yield from self._role.receive(now, sender, message)

    def wake(self, now: float, timer: str) -> Effects:
        return self._crash(now) if timer == _CRASH else self._role.wake(now, timer)

    def stop(self, now: float) -> Effects:
        return self._role.stop(now)

    def snapshot(self, now: float) -> Iterable[Report]:
        return self._role.snapshot(now)

    def _with_faults(self, position: float) -> Role:
        return LossyLink(self._build(), f"{self._name}\0{position}", self._faults)

    def _resume(self, now: float, position: float) -> Effects:
        self._role, self._down_until = self._with_faults(position), None
        yield Report(RESUMED, position, ())
        yield from self._await_crash()
        yield from self._role.resume(now)

    def _await_crash(self) -> Effects:
        return [SetTimer(_CRASH, self._ahead[0][0])] if self._ahead and not self._faults.lockstep else []

    def _crash(self, now: float) -> Effects:
        yield from self._role.stop(now)  # so the observer's counts are whole; no other role hears of it
        yield Crash(*self._ahead[0])


class LossyLink(Role):
    """Loses, repeats and delays signals on their way in. Across a partition it lets nothing through but the clock."""

    def __init__(self, role: Role, name: str, faults: RoleFaults) -> None:
        self._plain, self._name, self._faults = role, name, faults
        self._role = role if faults.pace == 1 else ClockDrift(role, faults.pace)
        self._draws: dict[str, Callable[[], float]] = {}  # by sender, so the order of arrival does not matter
        self._held: dict[str, list[tuple[float, int, str, Message]]] = {}  # heaps, by sender in lock-step
        self._numbers = itertools.count()

    def start(self, now: float) -> Effects:
        return self._role.start(now)

    def resume(self, now: float) -> Effects:
        return self._role.resume(now)

    def stop(self, now: float) -> Effects:
        return self._role.stop(now)

    def snapshot(self, now: float) -> Iterable[Report]:
        return self._role.snapshot(now)

    def wake(self, now: float, timer: str) -> Effects:
        return self._release(now, "", now) if timer == _HELD else self._role.wake(now, timer)

    def receive(self, now: float, sender: str, message: Message) -> Effects:
        faults = self._faults
        position = (round_of(message) or 0) if faults.lockstep else now
        if faults.lockstep and self._held:
            yield from self._release(now, sender, position)
        if _end_of(faults.cuts.get(sender, ()), position) and not (faults.lockstep and message.plane is Plane.UPKEEP):
            yield Drop("partitioned")
        elif message.plane is not Plane.SIGNAL:
            yield from self._role.receive(now, sender, message)
            return
        elif heard := self._plain.ignoring(message) if _end_of(faults.cheats, position) else message:
            lags = self._lags(sender)
            if not lags:
                yield Drop("lost")
            for lag in lags:
                yield from self._hold(sender, heard, position + lag) if lag else self._deliver(now, sender, heard)
            if 0 in lags:
                return
        if faults.lockstep and isinstance(self._plain, RoundRole) and self._plain.ends_turn(message):
            yield from self._deliver(now, sender, Tick(int(position)))

    def _lags(self, sender: str) -> list[float]:
        """One for each copy that gets through."""
        faults = self._faults
        if sender not in self._draws:
            self._draws[sender] = stream(faults.seed, self._name, f"line from {sender}").random
        draw = self._draws[sender]
        copies = 0 if draw() < faults.loss else 1 + (draw() < faults.duplicate)
        lags = [faults.delay + faults.jitter * draw() for _ in range(copies)]
        return [int(lag + draw()) for lag in lags] if faults.lockstep else lags  # whole rounds, with the same mean

    def _hold(self, sender: str, message: Message, until: float) -> Effects:
        held = self._held.setdefault(sender if self._faults.lockstep else "", [])
        heapq.heappush(held, (until, next(self._numbers), sender, message))
        return [] if self._faults.lockstep else [SetTimer(_HELD, held[0][0])]

    def _release(self, now: float, line: str, position: float) -> Effects:
        held = self._held.get(line, [])
        while held and held[0][0] <= position:
            yield from self._deliver(now, *heapq.heappop(held)[2:])
        if held and not self._faults.lockstep:
            yield SetTimer(_HELD, held[0][0])

    def _deliver(self, now: float, sender: str, message: Message) -> Effects:
        try:
            yield from self._role.receive(now, sender, message)
        except BadMessageError as error:
            yield Drop(error.reason)


class ClockDrift(Role):
    """A clock that runs `pace` times as fast as the driver's."""

    def __init__(self, role: Role, pace: float) -> None:
        self._role, self._pace = role, pace
        self._now = 0.0
        self._due_at: dict[str, float] = {}

    def start(self, now: float) -> Effects:
        return self._outside(self._role.start(self._inside(now)))

    def resume(self, now: float) -> Effects:
        return self._outside(self._role.resume(self._inside(now)))

    def receive(self, now: float, sender: str, message: Message) -> Effects:
        return self._outside(self._role.receive(self._inside(now), sender, message))

    def wake(self, now: float, timer: str) -> Effects:
        self._now = max(self._now, self._due_at[timer])  # rounding must not make a timer early
        return self._outside(self._role.wake(self._inside(now), timer))

    def stop(self, now: float) -> Effects:
        return self._role.stop(self._inside(now))

    def snapshot(self, now: float) -> Iterable[Report]:
        return self._role.snapshot(max(self._now, now * self._pace))

    def _inside(self, now: float) -> float:
        self._now = max(self._now, now * self._pace)
        return self._now

    def _outside(self, effects: Effects) -> Effects:
        for effect in effects:
            if type(effect) is SetTimer:
                self._due_at[effect.name] = effect.at
                yield SetTimer(effect.name, effect.at / self._pace)
            elif type(effect) is SendAt:
                yield SendAt(effect.at / self._pace, effect.to, effect.message)
            else:
                yield effect


def _end_of(spans: Sequence[Span], position: float) -> float:
    """The end of the span that holds the position, or 0 if none does."""
    for start, end in spans:
        if start <= position < end:
            return end
    return 0
