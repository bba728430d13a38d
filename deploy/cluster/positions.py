"""Works out from the roles' logs which round or model time a cluster had reached at each moment."""

from abc import ABC, abstractmethod
from collections import deque

from apportion.problems.conditions import Conditions
from apportion.protocol.transport.link_log import LinkEnd, LinkReport

_REMEMBERED_ROUNDS = 1000


class Positions(ABC):
    """Converts seconds since the start of the run into a position, which is a round or a model time."""

    def __init__(self, conditions: Conditions) -> None:
        self._conditions = conditions

    @abstractmethod
    def at(self, seconds: float) -> float: ...

    def note(self, log: LinkReport) -> None:  # noqa: B027
        """Records the log of a role for which every round waits."""

    def of(self, end: LinkEnd) -> float:
        """Returns the position at which the latest message passed this end of a link."""
        return self.at(end.seconds)


class WallClockPositions(Positions):
    """On the wall clock, the position is the time multiplied by the speed."""

    def at(self, seconds: float) -> float:
        return min(seconds * self._conditions.clock.speed, self._conditions.length)


class LockStepPositions(Positions):
    """In lock-step, the position is the latest round that had been reported by that time."""

    def __init__(self, conditions: Conditions) -> None:
        super().__init__(conditions)
        self._rounds = deque([(0.0, 0.0)], _REMEMBERED_ROUNDS)  # pairs of a time and the round reached by then

    def at(self, seconds: float) -> float:
        return next((at for when, at in reversed(self._rounds) if when <= seconds), self._rounds[0][1])

    def note(self, log: LinkReport) -> None:
        if log.position > self._rounds[-1][1]:
            self._rounds.append((log.seconds, min(log.position, self._conditions.length)))

    def of(self, end: LinkEnd) -> float:
        return end.position if end.position >= 0 else super().of(end)
