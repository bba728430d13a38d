"""Rounds among neighbours on a graph, with no control unit to open them.

In each round a role sends each neighbour exactly one message, which may be a bare tick. What arrives waits in an inbox
until the role's turn, and is then handed over in the order of the neighbours' names. So in lock-step the order of
arrival cannot change a result.
"""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

from apportion.protocol.messages.encoding import BadMessageError, FloodError, StaleMessageError
from apportion.protocol.messages.message import Message, Plane
from apportion.protocol.messages.rounds import Join, Leave, Tick

from .role import Drop, Effects, Finish, Report, Send, SetTimer
from .rounds import BACK, CHECKS, RoundRole, round_of

_EARLY_ROUNDS = 0.25  # on the wall clock, a message that comes so shortly before a round belongs to that round
_MOST_WAITING = 1000  # messages of one neighbour


@dataclass(kw_only=True)
class PeerRole(RoundRole, ABC):
    """Keeps the inbox. A subclass says what the role does in a turn, and another one when that turn comes."""

    lag: ClassVar[int]  # its turn in round r answers what its neighbours sent in round r − lag

    peers: list[str]
    join: int = 0  # the first round that it plays
    patience: float

    def __post_init__(self) -> None:
        self._next = self.join  # the round that it plays next
        self._inbox: dict[str, deque[tuple[float, Message]]] = {name: deque() for name in sorted(self.peers)}
        self._heard_to = dict.fromkeys(self.peers, -1)  # the round of each one's latest message that was not upkeep

    @abstractmethod
    def hear(self, sender: str, message: Message) -> None:
        """Takes a message from the inbox. It may raise `BadMessageError`."""

    @abstractmethod
    def play(self, round_number: int) -> Effects:
        """Takes the role's turn."""

    def _keep(self, sender: str, message: Any, sent_in: float) -> None:
        if len(self._inbox[sender]) >= _MOST_WAITING:
            raise FloodError
        if message.plane is not Plane.UPKEEP:
            self.check_round(message.round)
            if message.round <= self._heard_to[sender]:
                raise StaleMessageError
            self._heard_to[sender] = message.round
        if sent_in >= self.join:  # what was sent before it joined is of no use to it
            self._inbox[sender].append((sent_in, message))

    def _take_turn(self) -> Effects:
        for sender, waiting in self._inbox.items():
            while waiting and waiting[0][0] <= self._next - self.lag:
                try:
                    self.hear(sender, waiting.popleft()[1])
                except BadMessageError as error:
                    yield Drop(error.reason)
        self._next += 1
        yield from self.play(self._next - 1)


class WallClockPeer(PeerRole):
    """Takes its turn by its own timer, with whatever has come by then."""

    def start(self, now: float) -> Effects:
        return [self.timer_for(self._next) if self._next <= self.rounds else Finish()]

    def resume(self, now: float) -> Effects:
        self._next = self.join = max(self.join, self.next_round(now))
        return self.start(now)

    def receive(self, now: float, sender: str, message: Message) -> Effects:
        self._keep(sender, message, math.floor(now + _EARLY_ROUNDS))
        return ()

    def wake(self, now: float, timer: str) -> Effects:
        yield from self._take_turn()
        yield self.timer_for(self._next)


class LockStepPeer(PeerRole):
    """Takes its turn once every neighbour has taken the turn before (Awerbuch's α synchronizer).

    A role that is waiting repeats its last tick. That makes up for a message that a dying process lost, and shows its
    neighbours that it is alive. So a role gives up only on a neighbour that has been silent for `patience`.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        self._reached: dict[str, float] = dict.fromkeys(self.peers, -1)  # the last round that each has ended
        self._quiet_checks = dict.fromkeys(self.peers, 0)
        self._checked_in = -1  # the value of `_next` at the last check
        self._knows_round = True

    def ends_turn(self, message: Message) -> bool:
        return message.plane is not Plane.UPKEEP

    def start(self, now: float) -> Effects:
        yield SetTimer("check", now + self.patience / CHECKS)
        if self.join > 0 and self._knows_round:
            yield from self._repeat()
        yield from self._advance(now) if self.join <= self.rounds else [Finish()]

    def resume(self, now: float) -> Effects:
        """Unless `rejoin_in` has told it the round, the next message does."""
        self._knows_round = self._checked_in >= 0 or not self.peers
        return self.start(now)

    def rejoin_in(self, round_number: int) -> None:
        """Comes before `resume`, after a crash whose end is known."""
        self._next = self._checked_in = self.join = max(self.join, round_number)

    def receive(self, now: float, sender: str, message: Any) -> Effects:
        if self._quiet_checks[sender] > CHECKS:
            yield Report(BACK, self._next, (sender,))
        self._quiet_checks[sender], before = 0, self._reached[sender]
        reached = {Join: message.round - 1, Leave: math.inf}.get(type(message), message.round)
        if not self._knows_round and round_of(message) is not None:
            self.rejoin_in(min(message.round + 1, self.rounds))
            self._knows_round = True
            yield from self._repeat()
        if reached > before or message.plane is not Plane.UPKEEP:
            # A signal that was delayed belongs to the turn that comes right behind it.
            self._keep(sender, message, before + 1 if type(message) is Join else max(message.round, before + 1))
        self._reached[sender] = max(before, reached)
        yield from self._advance(now)

    def wake(self, now: float, timer: str) -> Effects:
        if timer == "check":
            yield SetTimer("check", now + self.patience / CHECKS)
            for name in self._awaited():
                self._quiet_checks[name] += 1
            self._knows_round |= min(self._quiet_checks.values(), default=math.inf) > CHECKS
            if self._checked_in == self._next and self._knows_round:
                yield from self._repeat()
            self._checked_in = self._next
        yield from self._advance(now)

    def _awaited(self) -> Iterator[str]:
        needed = self._next - self.lag if self._knows_round else math.inf
        return (name for name, at in self._reached.items() if at < needed and self._quiet_checks[name] <= CHECKS)

    def _advance(self, now: float) -> Effects:
        """One turn at a time, so that a role with nobody to wait for can still be stopped."""
        if self._knows_round and not any(self._awaited()):
            yield from self._take_turn()
            if not any(self._awaited()):
                yield SetTimer("turn", now)

    def _repeat(self) -> Effects:
        message = Join(self.join) if self._next == self.join else Tick(self._next - 1)
        return [Send(name, message) for name in self.peers]
