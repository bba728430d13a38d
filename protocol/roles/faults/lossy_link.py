"""Faults in the messages that a role receives: lost, duplicated, delayed and ignored signals, and partitions."""

import heapq
import itertools
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Generator

from apportion.protocol.messages.encoding import BadMessageError
from apportion.protocol.messages.message import Message, Plane
from apportion.protocol.messages.rounds import Tick
from apportion.protocol.roles.draws import stream
from apportion.protocol.roles.role import Drop, Effect, Effects, Report, Role, SetTimer
from apportion.protocol.roles.rounds import RoundRole, round_of

from .clock_drift import ClockDrift
from .wrapper import CHEATED, RoleFaults, Wrapper, end_of

_HELD = "\0held"  # the NUL keeps this name distinct from those of a role's own timers

_Held = list[tuple[float, int, str, Message]]  # a heap, by the position at which each is due


class LossyLink(Wrapper, ABC):
    """Loses, duplicates and delays the signals that a role receives, and drops messages that cross a partition."""

    def __init__(self, role: Role, name: str, faults: RoleFaults) -> None:
        self._unwrapped, self._name, self._faults = role, name, faults
        self._role = role if faults.pace == 1 else ClockDrift(role, faults.pace)
        self._draws: dict[str, Callable[[], float]] = {}  # by sender, so the order of arrival does not matter
        self._held: defaultdict[str, _Held] = defaultdict(list)
        self._numbers = itertools.count()
        self._has_cheated = False

    @abstractmethod
    def _hold(self, sender: str, message: Message, until: float) -> Effects: ...

    def _pass(self, now: float, position: float, sender: str, message: Message) -> Generator[Effect, None, bool]:
        """Applies the faults to one message. Returns whether the role received it with no delay."""
        faults = self._faults
        if end_of(faults.cuts.get(sender, ()), position):
            yield Drop("partitioned")
        elif message.plane is not Plane.SIGNAL:
            yield from self._role.receive(now, sender, message)
            return True
        elif heard := self._unwrapped.ignoring(message) if end_of(faults.cheats, position) else message:
            if not self._has_cheated and end_of(faults.cheats, position):
                self._has_cheated = True
                yield Report(CHEATED, position, ())
            lags = self._lags(sender)
            if not lags:
                yield Drop("lost")
            for lag in lags:
                yield from self._hold(sender, heard, position + lag) if lag else self._deliver(now, sender, heard)
            return 0 in lags
        return False

    def _lags(self, sender: str) -> list[float]:
        """Returns the delay of each copy of a signal that is delivered. The list is empty if the signal is lost."""
        faults = self._faults
        if sender not in self._draws:
            self._draws[sender] = stream(faults.seed, self._name, f"line from {sender}").random
        draw = self._draws[sender]
        copies = 0 if draw() < faults.loss else 1 + (draw() < faults.duplicate)
        return [faults.delay + faults.jitter * draw() for _ in range(copies)]

    def _release(self, now: float, held: _Held, position: float) -> Effects:
        while held and held[0][0] <= position:
            yield from self._deliver(now, *heapq.heappop(held)[2:])

    def _deliver(self, now: float, sender: str, message: Message) -> Effects:
        try:
            yield from self._role.receive(now, sender, message)
        except BadMessageError as error:
            yield Drop(error.reason)


class WallClockLossyLink(LossyLink):
    """The lossy link for the wall clock. A timer delivers each delayed signal."""

    def receive(self, now: float, sender: str, message: Message) -> Effects:
        return self._pass(now, now, sender, message)

    def wake(self, now: float, timer: str) -> Effects:
        if timer != _HELD:
            yield from self._role.wake(now, timer)
            return
        yield from self._release(now, held := self._held[_HELD], now)
        if held:
            yield SetTimer(_HELD, held[0][0])

    def _hold(self, sender: str, message: Message, until: float) -> Effects:
        heapq.heappush(held := self._held[_HELD], (until, next(self._numbers), sender, message))
        return [SetTimer(_HELD, held[0][0])]


class LockStepLossyLink(LossyLink):
    """The lossy link for lock-step, where a fault must not stop the rounds.

    Upkeep messages are always delivered. If the role is waiting for a message that is lost or delayed, it gets a tick
    in its place.
    """

    def receive(self, now: float, sender: str, message: Message) -> Effects:
        position = round_of(message) or 0
        if self._held:
            yield from self._release(now, self._held[sender], position)
        if message.plane is Plane.UPKEEP:
            yield from self._role.receive(now, sender, message)
        elif not (yield from self._pass(now, position, sender, message)):
            assert isinstance(self._unwrapped, RoundRole)
            if self._unwrapped.ends_turn(message):
                yield from self._deliver(now, sender, Tick(position))

    def _lags(self, sender: str) -> list[float]:
        """Rounds each delay up or down at random to whole rounds, so that the mean is unchanged."""
        return [int(lag + self._draws[sender]()) for lag in super()._lags(sender)]

    def _hold(self, sender: str, message: Message, until: float) -> Effects:
        heapq.heappush(self._held[sender], (until, next(self._numbers), sender, message))
        return ()
