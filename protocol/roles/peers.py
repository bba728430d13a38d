"""Rounds among neighbours on a graph, with no control unit to start each round.

In each round a role sends each neighbour exactly one message, which may be just a tick. Received messages wait in an
inbox until the role's turn, and are then handled in the order of the neighbours' names. So in lock-step the order of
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

_EARLY_ROUNDS = 0.25  # on the wall clock, a message that arrives this shortly before a round belongs to that round
_MOST_WAITING = 1000  # the most messages in one neighbour's inbox
_UPKEEP = Plane.UPKEEP  # a global is quicker to look up than a member of an enum


@dataclass(slots=True)
class _Neighbour:
    """What a role knows of one neighbour."""

    lag: int
    inbox: deque[tuple[float, Message]] = field(default_factory=deque)  # each with the round in which it was sent
    heard_to: int = -1  # the round of its latest message that was not upkeep
    reached: float = -1  # in lock-step, the last round that it has completed
    quiet_checks: int = 0  # in lock-step, the number of checks at which it was awaited and had sent nothing


@dataclass(kw_only=True)
class PeerRole(RoundRole, ABC):
    """Stores the neighbours' messages. One subclass defines what a turn does, and another defines when it is taken."""

    lag: ClassVar[int]  # its turn in round r responds to what its neighbours sent in round r − lag

    peers: list[str]
    join: int = 0  # the first round that it plays
    patience: float

    def __post_init__(self) -> None:
        self._next = self.join  # the round that it plays next
        self._neighbours = {name: _Neighbour(self.lag_of(name)) for name in self.peers}
        self._with_messages: dict[str, _Neighbour] = {}  # the neighbours whose inboxes are not empty

    @property
    def next_turn(self) -> int:
        return self._next

    def lag_of(self, peer: str) -> int:
        return self.lag

    def receivers(self, told: Iterable[str]) -> Iterable[str]:
        """Returns the neighbours that get a message in this turn. `told` are those for which the role has content."""
        return told

    def begin_round(self, round_number: int) -> None:
        """Called at the start of a turn, before `hear` is called for the turn's messages."""

    @abstractmethod
    def hear(self, sender: str, message: Message) -> None:
        """Handles one message from the inbox. It may raise `BadMessageError` to have the message dropped."""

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
        if sent_in >= self.join or sent_in < 0:  # messages from before this role joined are discarded
            neighbour.inbox.append((sent_in, message))
            self._with_messages[sender] = neighbour

    def _take_turn(self) -> list[Effect]:
        effects: list[Effect] = []
        with_messages, round_number = self._with_messages, self._next
        self.begin_round(round_number)
        self._with_messages = {}
        for sender in sorted(with_messages) if len(with_messages) > 1 else with_messages:
            neighbour = with_messages[sender]
            inbox, latest = neighbour.inbox, round_number - neighbour.lag
            while inbox:
                if inbox[0][0] > latest:
                    self._with_messages[sender] = neighbour
                    break
                try:
                    self.hear(sender, inbox.popleft()[1])
                except BadMessageError as error:
                    effects.append(Drop(error.reason))
        self._next = round_number + 1
        effects += self.play(round_number)
        return effects


class WallClockPeer(PeerRole):
    """Takes its turn when its own timer fires, using the messages that have arrived by then."""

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
    """A peer that skips the rounds that it missed during a pause, so that its round always matches the time.

    In each turn it handles every message that has arrived, whichever round that message was sent in.
    """

    _turn_at: float | None = None  # the time of its turn within a round, if that differs from `turn`

    def timer_for(self, round_number: int) -> SetTimer:
        return SetTimer("turn", round_number + (self._turn_at or self.turn))

    def receive(self, now: float, sender: str, message: Message) -> Effects:
        self._keep(sender, message, -math.inf, message.plane is _UPKEEP)
        return ()

    def wake(self, now: float, timer: str) -> Effects:
        self._next = max(self._next, min(math.floor(now - (self._turn_at or self.turn)), self.rounds))
        return super().wake(now, timer)


class LockStepPeer(PeerRole):
    """Takes its turn once every neighbour has taken the previous turn (Awerbuch's α synchronizer).

    A role that is waiting repeats its last tick. That replaces a message that was lost when a process crashed, and
    shows its neighbours that it is running. So a role stops waiting only for a neighbour that has been silent for
    `patience`.

    A neighbour that has announced a later round for joining is skipped until then. So the work in a round depends only
    on the neighbours that are present.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        self._checked_in = -1  # the value of `_next` at the last check
        self._knows_round = True
        self._present = dict(self._neighbours)
        self._joining: list[tuple[float, str]] = []  # a heap of absent neighbours, by the round before each joins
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
        """Resumes after a crash. Unless `rejoin_in` has set the round, the role learns it from the next message."""
        self._knows_round = self._checked_in >= 0 or not self.peers
        return self.start(now)

    def rejoin_in(self, round_number: int) -> None:
        """Sets the round in which the role rejoins. Call this before `resume` if the end of the crash is known."""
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
            else:  # a delayed signal is treated as part of the sender's next turn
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
        """Handles the first message after the neighbour has been silent, or after this role has been restarted."""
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
        # The tick stops that neighbour from timing out on this role while it waits to join.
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
        """Takes one turn. Call this when no neighbour is awaited.

        Any further turn is left to a timer, so that a role with no neighbours can still be stopped.
        """
        if not self._knows_round:
            return []
        effects = self._take_turn()
        self._find_awaited()
        return effects if self._awaited else [*effects, SetTimer("turn", now)]

    def _repeat(self) -> Effects:
        message = Join(self.join) if self._next == self.join else Tick(self._next - 1)
        return [Send(name, message) for name in self.peers]
