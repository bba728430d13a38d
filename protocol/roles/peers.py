"""Rounds among neighbours on a graph, with no control unit to open them.

In each round a role sends each neighbour exactly one message, which may be a bare tick. What arrives waits in an inbox
until the role's turn, and is then handed over in the order of the neighbours' names. So in lock-step the order of
arrival cannot change a result.
"""

import heapq
import math
from abc import ABC, abstractmethod
from collections import defaultdict, deque
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, ClassVar

from apportion.protocol.messages.encoding import BadMessageError, FloodError, StaleMessageError
from apportion.protocol.messages.message import Message, Plane
from apportion.protocol.messages.rounds import Join, Leave, Tick

from .role import Drop, Effect, Effects, Finish, Report, Send, SetTimer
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
        self._inbox: defaultdict[str, deque[tuple[float, Message]]] = defaultdict(deque)
        self._heard_to = dict.fromkeys(self.peers, -1)  # the round of each one's latest message that was not upkeep
        self._lags = {peer: self.lag_of(peer) for peer in self.peers}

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

    def _keep(self, sender: str, message: Any, sent_in: float) -> None:
        if len(self._inbox[sender]) >= _MOST_WAITING:
            raise FloodError
        if message.plane is not Plane.UPKEEP:
            self.check_round(message.round)
            if message.round <= self._heard_to[sender]:
                raise StaleMessageError
            self._heard_to[sender] = message.round
        if not 0 <= sent_in < self.join:  # what was sent before it joined is of no use to it
            self._inbox[sender].append((sent_in, message))

    def _take_turn(self) -> list[Effect]:
        effects: list[Effect] = []
        inbox, round_number = self._inbox, self._next
        self.begin_round(round_number)
        for sender in sorted(inbox):
            waiting, latest = inbox[sender], round_number - self._lags[sender]
            while waiting and waiting[0][0] <= latest:
                try:
                    self.hear(sender, waiting.popleft()[1])
                except BadMessageError as error:
                    effects.append(Drop(error.reason))
            if not waiting:
                del inbox[sender]
        self._next += 1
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
        self._keep(sender, message, math.floor(now + _EARLY_ROUNDS))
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
        self._keep(sender, message, -math.inf)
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
        self._reached: dict[str, float] = dict.fromkeys(self.peers, -1)  # the last round that each has ended
        self._quiet_checks = dict.fromkeys(self.peers, 0)
        self._checked_in = -1  # the value of `_next` at the last check
        self._knows_round = True
        self._present = dict.fromkeys(self.peers)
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
        yield from self._advance(now) if self.join <= self.rounds else [Finish()]

    def resume(self, now: float) -> Effects:
        """Unless `rejoin_in` has told it the round, the next message does."""
        self._knows_round = self._checked_in >= 0 or not self.peers
        return self.start(now)

    def rejoin_in(self, round_number: int) -> None:
        """Comes before `resume`, after a crash whose end is known."""
        self._next = self._checked_in = self.join = max(self.join, round_number)

    def receive(self, now: float, sender: str, message: Any) -> Effects:
        kind, before = type(message), self._reached[sender]
        reached = message.round - 1 if kind is Join else math.inf if kind is Leave else message.round
        effects: list[Effect] = [Report(BACK, self._next, (sender,))] if self._quiet_checks[sender] > CHECKS else []
        self._quiet_checks[sender] = 0
        if not self._knows_round and round_of(message) is not None:
            self.rejoin_in(min(message.round + 1, self.rounds))
            self._knows_round = True
            self._find_awaited()
            effects += self._repeat()
        if reached > before or message.plane is not Plane.UPKEEP:
            # A signal that was delayed belongs to the turn that comes right behind it.
            try:
                self._keep(sender, message, before + 1 if kind is Join or message.round <= before else message.round)
            except BadMessageError as error:
                return [*effects, Drop(error.reason)]
        if kind is Join and sender not in self._present and self._next > self.join:
            effects.append(
                Send(sender, Tick(self._next - 1))
            )  # so that it does not give up on this role while it waits
        if reached > before:
            self._reached[sender] = reached
            if reached > self._next and kind in (Join, Leave):
                self._present.pop(sender, None)
                heapq.heappush(self._joining, (reached, sender))
        if self._reached[sender] >= self._next - self._lags[sender]:
            self._awaited.discard(sender)
        else:
            self._awaited.add(sender)
        return effects if self._awaited else effects + self._advance(now)

    def wake(self, now: float, timer: str) -> Effects:
        if timer == "check":
            yield SetTimer("check", now + self.patience / CHECKS)
            for name in self._awaited if self._knows_round else self._present:
                self._quiet_checks[name] += 1
            self._awaited = {name for name in self._awaited if self._quiet_checks[name] <= CHECKS}
            self._knows_round |= min(self._quiet_checks.values(), default=math.inf) > CHECKS
            if self._checked_in == self._next and self._knows_round:
                yield from self._repeat()
            self._checked_in = self._next
        yield from self._advance(now)

    def _find_awaited(self) -> None:
        while self._joining and self._joining[0][0] <= self._next:
            self._present[heapq.heappop(self._joining)[1]] = None
        reached, lags, checks, turn = self._reached, self._lags, self._quiet_checks, self._next
        self._awaited = {name for name in self._present if reached[name] < turn - lags[name] and checks[name] <= CHECKS}

    def _advance(self, now: float) -> list[Effect]:
        """One turn at a time, so that a role with nobody to wait for can still be stopped."""
        if self._awaited or not self._knows_round:
            return []
        effects = self._take_turn()
        self._find_awaited()
        return effects if self._awaited else [*effects, SetTimer("turn", now)]

    def _repeat(self) -> Effects:
        message = Join(self.join) if self._next == self.join else Tick(self._next - 1)
        return [Send(name, message) for name in self.peers]
