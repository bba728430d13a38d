"""Rounds among neighbours on a graph, with no control unit to open them.

In each round a role sends each neighbour exactly one message, which may be a bare tick. What arrives waits in an inbox
until the role's turn, and is then handed over in the order of the neighbours' names. So in lock-step the order of
arrival cannot change a result.
"""

import heapq
import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, ClassVar

from apportion.protocol.messages.encoding import BadMessageError, FloodError, StaleMessageError
from apportion.protocol.messages.message import Message, Plane
from apportion.protocol.messages.rounds import Join, Leave, Tick

from .role import Drop, Effect, Effects, Finish, Report, Send, SetTimer
from .rounds import BACK, CHECKS, RoundRole, round_of

_EARLY_ROUNDS = 0.25  # on the wall clock, a message that comes so shortly before a round belongs to that round
_MOST_WAITING = 1000  # messages of one neighbour
_UPKEEP = Plane.UPKEEP  # quicker to look up


@dataclass(slots=True)
class _Neighbour:
    """What a role knows of one neighbour."""

    lag: int
    inbox: deque[tuple[float, Message]] = field(default_factory=deque)  # each with the round in which it was sent
    heard_to: int = -1  # the round of its latest message that was not upkeep
    reached: float = -1  # in lock-step, the last round that it has ended
    quiet_checks: int = 0  # in lock-step, for how many checks it has been awaited and silent


@dataclass(kw_only=True)
class PeerRole(RoundRole, ABC):
    """Keeps the inbox. A subclass says what the role does in a turn, and another one when that turn comes."""

    lag: ClassVar[int]  # its turn in round r answers what its neighbours sent in round r − lag

    peers: list[str]
    join: int = 0  # the first round that it plays
    patience: float

    def __post_init__(self) -> None:
        self._next = self.join  # the round that it plays next
        self._neighbours = {name: _Neighbour(self.lag_of(name)) for name in self.peers}
        self._with_mail: dict[str, _Neighbour] = {}  # those whose inboxes are not empty

    @property
    def next_turn(self) -> int:
        return self._next

    def lag_of(self, peer: str) -> int:
        return self.lag

    def receivers(self, told: Iterable[str]) -> Iterable[str]:
        """The neighbours that get a message in this turn, given those to which the role has something to say."""
        return told

    def begin_round(self, round_number: int) -> None:
        """Comes before the messages that this turn answers."""

    @abstractmethod
    def hear(self, sender: str, message: Message) -> None:
        """Takes a message from the inbox. It may raise `BadMessageError`."""

    @abstractmethod
    def play(self, round_number: int) -> Effects:
        """Takes the role's turn."""

    def _keep(self, sender: str, message: Any, sent_in: float, is_upkeep: bool) -> None:
        neighbour = self._neighbours[sender]
        if len(neighbour.inbox) >= _MOST_WAITING:
            raise FloodError
        if not is_upkeep:
            if not neighbour.heard_to < message.round <= self.rounds:
                self.check_round(message.round)
                raise StaleMessageError
            neighbour.heard_to = message.round
        if sent_in >= self.join or sent_in < 0:  # what was sent before it joined is of no use to it
            neighbour.inbox.append((sent_in, message))
            self._with_mail[sender] = neighbour

    def _take_turn(self) -> list[Effect]:
        effects: list[Effect] = []
        with_mail, round_number = self._with_mail, self._next
        self.begin_round(round_number)
        self._with_mail = {}
        for sender in sorted(with_mail) if len(with_mail) > 1 else with_mail:
            neighbour = with_mail[sender]
            inbox, latest = neighbour.inbox, round_number - neighbour.lag
            while inbox:
                if inbox[0][0] > latest:
                    self._with_mail[sender] = neighbour
                    break
                try:
                    self.hear(sender, inbox.popleft()[1])
                except BadMessageError as error:
                    effects.append(Drop(error.reason))
        self._next = round_number + 1
        effects += self.play(round_number)
        return effects


class WallClockPeer(PeerRole):
    """Takes its turn by its own timer, with whatever has come by then."""

    def start(self, now: float) -> Effects:
        return [self.timer_for(self._next) if self._next <= self.rounds else Finish()]

    def resume(self, now: float) -> Effects:
        self._next = self.join = max(self.join, self.next_round(now))
        return self.start(now)

    def receive(self, now: float, sender: str, message: Message) -> Effects:
        self._keep(sender, message, math.floor(now + _EARLY_ROUNDS), message.plane is _UPKEEP)
        return ()

    def wake(self, now: float, timer: str) -> Effects:
        yield from self._take_turn()
        yield self.timer_for(self._next)


class SkippingPeer(WallClockPeer):
    """After a pause it skips the rounds that it missed, so its round is always the time. It hears all that has come."""

    _turn_at: float | None = None  # within a round, if that is not the `turn` of its class

    def timer_for(self, round_number: int) -> SetTimer:
        return SetTimer("turn", round_number + (self._turn_at or self.turn))

    def receive(self, now: float, sender: str, message: Message) -> Effects:
        self._keep(sender, message, -math.inf, message.plane is _UPKEEP)
        return ()

    def wake(self, now: float, timer: str) -> Effects:
        self._next = max(self._next, min(math.floor(now - (self._turn_at or self.turn)), self.rounds))
        return super().wake(now, timer)


class LockStepPeer(PeerRole):
    """Takes its turn once every neighbour has taken the turn before (Awerbuch's α synchronizer).

    A role that is waiting repeats its last tick. That makes up for a message that a dying process lost, and shows its
    neighbours that it is alive. So a role gives up only on a neighbour that has been silent for `patience`.

    A neighbour that has said when it will join is set aside until then, so a round's work depends on those present.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        self._checked_in = -1  # the value of `_next` at the last check
        self._knows_round = True
        self._present = dict(self._neighbours)
        self._joining: list[tuple[float, str]] = []  # a heap of the others, by the last round before each joins
        self._awaited: set[str] = set()
        self._find_awaited()

    def receivers(self, told: Iterable[str]) -> Iterable[str]:
        return self._present

    def ends_turn(self, message: Message) -> bool:
        return message.plane is not Plane.UPKEEP

    def start(self, now: float) -> Effects:
        yield SetTimer("check", now + self.patience / CHECKS)
        self._find_awaited()
        if self.join > 0 and self._knows_round:
            yield from self._repeat()
        if self.join > self.rounds:
            yield Finish()
        elif not self._awaited:
            yield from self._advance(now)

    def resume(self, now: float) -> Effects:
        """Unless `rejoin_in` has told it the round, the next message does."""
        self._knows_round = self._checked_in >= 0 or not self.peers
        return self.start(now)

    def rejoin_in(self, round_number: int) -> None:
        """Comes before `resume`, after a crash whose end is known."""
        self._next = self._checked_in = self.join = max(self.join, round_number)

    def receive(self, now: float, sender: str, message: Any) -> Effects:
        neighbour = self._neighbours[sender]
        effects = self._note_return(sender, message) if neighbour.quiet_checks or not self._knows_round else []
        try:
            if message.plane is _UPKEEP:
                effects += self._hear_upkeep(sender, message)
            elif message.round > neighbour.reached:
                self._keep(sender, message, message.round, False)
                neighbour.reached = message.round
            else:  # a signal that was delayed belongs to the turn that comes right behind it
                self._keep(sender, message, neighbour.reached + 1, False)
        except BadMessageError as error:
            return [*effects, Drop(error.reason)]
        if neighbour.reached >= self._next - neighbour.lag:
            self._awaited.discard(sender)
        else:
            self._awaited.add(sender)
        if not self._awaited:
            effects += self._advance(now)
        return effects

    def wake(self, now: float, timer: str) -> Effects:
        if timer == "check":
            neighbours = self._neighbours
            yield SetTimer("check", now + self.patience / CHECKS)
            for name in self._awaited if self._knows_round else self._present:
                neighbours[name].quiet_checks += 1
            self._awaited = {name for name in self._awaited if neighbours[name].quiet_checks <= CHECKS}
            self._knows_round = self._knows_round or all(each.quiet_checks > CHECKS for each in neighbours.values())
            if self._checked_in == self._next and self._knows_round:
                yield from self._repeat()
            self._checked_in = self._next
        if not self._awaited:
            yield from self._advance(now)

    def _note_return(self, sender: str, message: Any) -> list[Effect]:
        """Handles the first message after a silence, which is either the neighbour's or this role's own crash."""
        neighbour = self._neighbours[sender]
        effects: list[Effect] = [Report(BACK, self._next, (sender,))] if neighbour.quiet_checks > CHECKS else []
        neighbour.quiet_checks = 0
        if not self._knows_round and round_of(message) is not None:
            self.rejoin_in(min(message.round + 1, self.rounds))
            self._knows_round = True
            self._find_awaited()
            effects += self._repeat()
        return effects

    def _hear_upkeep(self, sender: str, message: Any) -> list[Effect]:
        neighbour, kind = self._neighbours[sender], type(message)
        reached = message.round - 1 if kind is Join else math.inf if kind is Leave else message.round
        is_waiting_to_join = kind is Join and sender not in self._present
        if reached > (before := neighbour.reached):
            self._keep(sender, message, before + 1 if kind is Join or message.round <= before else message.round, True)
            neighbour.reached = reached
            if reached > self._next and kind in (Join, Leave):
                self._present.pop(sender, None)
                heapq.heappush(self._joining, (reached, sender))
        # The tick keeps that neighbour from giving up on this role while it waits.
        return [Send(sender, Tick(self._next - 1))] if is_waiting_to_join and self._next > self.join else []

    def _find_awaited(self) -> None:
        turn = self._next
        while self._joining and self._joining[0][0] <= turn:
            name = heapq.heappop(self._joining)[1]
            self._present[name] = self._neighbours[name]
        self._awaited = awaited = set()
        for name, neighbour in self._present.items():
            if neighbour.reached < turn - neighbour.lag and neighbour.quiet_checks <= CHECKS:
                awaited.add(name)

    def _advance(self, now: float) -> list[Effect]:
        """Call it when nobody is awaited. It takes one turn only, so that a role that is alone can still be stopped."""
        if not self._knows_round:
            return []
        effects = self._take_turn()
        self._find_awaited()
        return effects if self._awaited else [*effects, SetTimer("turn", now)]

    def _repeat(self) -> Effects:
        message = Join(self.join) if self._next == self.join else Tick(self._next - 1)
        return [Send(name, message) for name in self.peers]
