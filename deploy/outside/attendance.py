"""Tracks how long an outside program has been late with its turn. Time spent waiting for others does not count."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable

from apportion.protocol.messages.message import Message
from apportion.protocol.messages.rounds import Join, Leave
from apportion.protocol.roles.rounds import CHECKS, round_of

PATIENCES = 4
"""A program whose turn is overdue for this many times `patience` is given up for the rest of the run."""


class Attendance(ABC):
    """Measures lateness in checks, `CHECKS` per `patience`, so a pause of the proxy is not blamed on the program."""

    def __init__(self, neighbours: Iterable[str], join: int, rounds: int) -> None:
        self.idle_checks = 0  # the checks at which a turn was due, since the program's last turn
        self._join, self._rounds = join, rounds
        self._latest = 0  # the round of the latest message to the program
        self._reached: dict[str, float] = dict.fromkeys(neighbours, -1)  # The last round that each neighbour has ended.
        self._quiet_checks = dict.fromkeys(self._reached, 0)

    def hear(self, sender: str, message: Message) -> None:
        self._latest = max(self._latest, round_number := round_of(message) or 0)
        reached = message.round - 1 if type(message) is Join else math.inf if type(message) is Leave else round_number
        self._reached[sender], self._quiet_checks[sender] = max(self._reached.get(sender, -1), reached), 0

    def is_lost_after_check(self, now: float, next_round: int) -> bool:
        """Counts a check, and returns whether the program is lost. After the last round, one `patience` is enough."""
        self._quiet_checks = {name: checks + 1 for name, checks in self._quiet_checks.items()}
        self.idle_checks += self._owes(now, next_round)
        return self.idle_checks > CHECKS * (1 if self._position(now) >= self._rounds else PATIENCES)

    @abstractmethod
    def has_begun(self, now: float, round_number: int) -> bool: ...

    @abstractmethod
    def _owes(self, now: float, round_number: int) -> bool: ...

    def _position(self, now: float) -> float:
        return self._latest


class OnTheWallClock(Attendance):
    """On the wall clock, the program's clock is offset from the proxy's, so it may be up to a round early or late."""

    def has_begun(self, now: float, round_number: int) -> bool:
        return round_number <= now + 1

    def _owes(self, now: float, round_number: int) -> bool:
        return now > round_number + 1

    def _position(self, now: float) -> float:
        return now


class AfterBroadcasts(Attendance):
    """In lock-step with a control unit, a turn is due once the control unit's broadcast has opened the round."""

    def has_begun(self, now: float, round_number: int) -> bool:
        return round_number <= self._latest

    def _owes(self, now: float, round_number: int) -> bool:
        return self.has_begun(now, round_number)


class AmongPeers(Attendance):
    """In lock-step among peers, a turn is due once each neighbour has ended the previous round or fallen silent."""

    def has_begun(self, now: float, round_number: int) -> bool:
        return True

    def _owes(self, now: float, round_number: int) -> bool:
        behind = [name for name, reached in self._reached.items() if reached < round_number - 1]
        if round_number == self._join and len(behind) == len(self._reached):  # They send it nothing until it joins.
            return False
        return all(self._quiet_checks[name] > CHECKS for name in behind)


ATTENDANCE: dict[str, type[Attendance]] = {
    each.__name__: each for each in (OnTheWallClock, AfterBroadcasts, AmongPeers)
}
