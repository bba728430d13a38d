"""The fault of a crash. The role is killed, and is restarted with its settings but none of its state."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

from apportion.protocol.messages.message import Message
from apportion.protocol.roles.clocks import Clock
from apportion.protocol.roles.config import RoleConfig
from apportion.protocol.roles.peers import LockStepPeer
from apportion.protocol.roles.role import Crash, Effect, Effects, Report, Role, Send, SetTimer
from apportion.protocol.roles.rounds import LockStepRole, round_of

from .lossy_link import LockStepLossyLink, LossyLink, WallClockLossyLink
from .wrapper import RESUMED, RoleFaults, Wrapper, end_of

_CRASH = "\0crash"  # the NUL keeps this name distinct from those of a role's own timers


class CrashInjector(Wrapper, ABC):
    """The outermost wrapper of a role that has faults. It builds the role, and builds it again after a crash."""

    link: ClassVar[type[LossyLink]]

    def __init__(self, build: Callable[[], Role], name: str, faults: RoleFaults) -> None:
        self._build, self._name, self._faults = build, name, faults
        self._planned = list(faults.crashes)
        self._role = Role()

    def start(self, now: float) -> Effects:
        self._wrap(self._build(), 0)
        if self._planned and self._planned[0][0] <= 0:
            return [Crash(*self._planned[0])]
        return self._watch(self._role.start(now))

    def start_again(self, now: float, position: float) -> Effects:
        """Called in place of `start` in a restarted process. `position` is where the previous process ended."""
        self._planned = [crash for crash in self._planned if crash[0] > position]
        return self._restart(now, position)

    @abstractmethod
    def _restart(self, now: float, position: float) -> Effects: ...

    def _watch(self, effects: Effects) -> Effects:
        """Passes on the role's effects. A subclass overrides this to schedule or detect the next crash."""
        return effects

    def _wrap(self, role: Role, position: float) -> None:
        self._role = self.link(role, f"{self._name}\0{position}", self._faults)

    def _resume(self, now: float, position: float, role: Role) -> Effects:
        self._wrap(role, position)
        yield Report(RESUMED, position, ())
        yield from self._watch(self._role.resume(now))

    def _crash(self, now: float) -> Effects:
        yield from self._role.stop(now)  # completes the observer's counts, and tells no other role
        yield Crash(*self._planned[0])


class WallClockCrashInjector(CrashInjector):
    """Crashes the role when a timer fires. The driver starts the new process when the crash is over."""

    link = WallClockLossyLink

    def wake(self, now: float, timer: str) -> Effects:
        return self._crash(now) if timer == _CRASH else self._role.wake(now, timer)

    def _restart(self, now: float, position: float) -> Effects:
        return self._resume(now, now, self._build())

    def _watch(self, effects: Effects) -> Effects:
        return itertools.chain([SetTimer(_CRASH, at) for at, _ in self._planned[:1]], effects)


class LockStepCrashInjector(CrashInjector):
    """Crashes the role when it receives the first message of the round in which the crash is planned.

    The driver starts the new process at once, because every round waits for it. A stand-in then sends ticks until the
    end of the crash, and only then does the role itself resume.
    """

    link = LockStepLossyLink
    _down_until = math.inf

    def receive(self, now: float, sender: str, message: Message) -> Effects:
        if (position := round_of(message)) is not None:
            if position >= self._down_until:
                self._down_until = math.inf
                yield from self._resume(now, position, self._build())
            if self._planned and position >= self._planned[0][0]:
                yield from self._crash(now)
                return
        yield from self._role.receive(now, sender, message)

    def _restart(self, now: float, position: float) -> Effects:
        role = self._build()
        if not (until := end_of(self._faults.crashes, position)):
            return self._resume(now, position, role)
        assert isinstance(role, LockStepRole)
        self._role, self._down_until = role.stand_in(int(position)), until
        return self._role.start(now)


class PeerCrashInjector(CrashInjector):
    """Crashes a lock-step peer when it takes its own turn in the planned round, as its neighbours' rounds may differ.

    It needs no stand-in. The new process tells its neighbours in which round it will return, and they continue without
    it until then.
    """

    link = LockStepLossyLink

    def receive(self, now: float, sender: str, message: Message) -> Effects:
        return self._watch(self._role.receive(now, sender, message))

    def wake(self, now: float, timer: str) -> Effects:
        return self._watch(self._role.wake(now, timer))

    def _restart(self, now: float, position: float) -> Effects:
        role, until = self._build(), end_of(self._faults.crashes, position)
        assert isinstance(role, LockStepPeer)
        if until:
            role.rejoin_in(int(min(until, role.rounds + 1)))
        if until <= role.rounds:
            return self._resume(now, until or position, role)
        self._role = self._peer = role
        return role.resume(now)

    def _watch(self, effects: Effects) -> Effects:
        for effect in effects:
            if self._planned and self._round_shown_by(effect) >= self._planned[0][0]:
                yield from self._crash(0.0)
                return
            yield effect

    def _wrap(self, role: Role, position: float) -> None:
        assert isinstance(role, LockStepPeer)
        self._peer = role
        super()._wrap(role, position)

    def _round_shown_by(self, effect: Effect) -> int:
        """Returns the round that an effect shows the role to have reached, or 0 if it shows none.

        A role with no neighbour present sends nothing, so the timer for its next turn is checked too.
        """
        if type(effect) is SetTimer and effect.name == "turn":
            return self._peer.next_turn
        return round_of(effect.message) or 0 if type(effect) is Send else 0


def with_faults(config: RoleConfig, clock: Clock) -> CrashInjector:
    lock_step = PeerCrashInjector if issubclass(config.role, LockStepPeer) else LockStepCrashInjector
    injector: type[CrashInjector] = clock.pick(lock_step=lock_step, wall=WallClockCrashInjector)
    return injector(config.build, config.name, RoleFaults(**config.faults))
