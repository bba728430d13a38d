"""The two clocks that a run can use: lock-step and the wall clock.

In lock-step each turn is triggered by the messages of the previous turn, so a run takes as long as its processes need.
A role's time is then in seconds, and is used only for timeouts. On the wall clock each role acts on its own timers, and
its time is in rounds or in model time.

A position says how far a run has progressed. It is a round in lock-step, and a time on the wall clock.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, TypeVar

_T = TypeVar("_T")

_LEAST_PATIENCE_ROUNDS = 5


@dataclass(frozen=True)
class Clock(ABC):
    """Code that has to act differently on the two clocks is written as two classes, and `pick` chooses one."""

    name: ClassVar[str]
    has_deadlines: ClassVar[bool]  # a late message is out of date, so sending nothing can itself be a signal

    speed: float = 1.0  # how many units of a role's time pass in one second

    @abstractmethod
    def pick(self, *, lock_step: _T, wall: _T) -> _T:
        """Returns the argument that applies to this clock."""

    @abstractmethod
    def keys(self) -> dict[str, Any]:
        """Returns the keys of a scenario file that select this clock."""

    @abstractmethod
    def patience(self, seconds: float) -> float:
        """Returns how long a round-based role waits for a silent neighbour, in the role's time."""

    @abstractmethod
    def restart_at(self, now: float, back_at: float, length: float) -> float | None:
        """Returns when to restart a crashed role, in the role's time, or None if the run is over by then."""


class LockStep(Clock):
    """Every round waits for every role, so one seed gives one result however fast the processes are."""

    name, has_deadlines = "lockstep", False

    def pick(self, *, lock_step: _T, wall: _T) -> _T:
        return lock_step

    def keys(self) -> dict[str, Any]:
        return {"clock": self.name}

    def patience(self, seconds: float) -> float:
        return seconds

    def restart_at(self, now: float, back_at: float, length: float) -> float:
        """A crashed role restarts at once, because every round waits for its message."""
        return now


class WallClock(Clock):
    """No role waits for another. Each keeps its own time from the start of the run."""

    name, has_deadlines = "wall", True

    def pick(self, *, lock_step: _T, wall: _T) -> _T:
        return wall

    def keys(self) -> dict[str, Any]:
        return {"clock": self.name, "speed": self.speed}

    def patience(self, seconds: float) -> float:
        return max(seconds * self.speed, _LEAST_PATIENCE_ROUNDS)

    def restart_at(self, now: float, back_at: float, length: float) -> float | None:
        return back_at if back_at < length else None


CLOCKS: dict[str, Callable[[float], Clock]] = {LockStep.name: LockStep, WallClock.name: WallClock}
