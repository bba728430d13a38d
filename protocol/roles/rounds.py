"""The structure of a round, which all roles of a round-based algorithm share.

A round has three turns: the agents take their shares, each server meters them, and the control unit signals.
Round 0 is the starting state and needs no signal, so a run of N rounds has N signals and N updates.

In lock-step a role with nothing to send in its turn sends a tick. On the wall clock a round is one unit of time, and a
tick shows that its sender is still running.

Each role here handles the turns, and holds a rule that does the algorithm's arithmetic. The rule does not deal with
clocks, silent neighbours or reports.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

from apportion.protocol.messages.contract import CONTROL_UNIT
from apportion.protocol.messages.encoding import BadMessageError
from apportion.protocol.messages.message import Message
from apportion.protocol.messages.rounds import Join, Present, RollCall, Tick

from .role import Effects, Finish, Role, RoleError, Send, SetTimer

AGENTS_TURN = 0.0
SERVERS_TURN = 0.5
CONTROL_UNITS_TURN = 0.75

HEARTBEAT_ROUNDS = 3
"""On the wall clock, a role that signals 0 by sending nothing still sends a message once in this many rounds."""

SILENCE_ROUNDS = 7
"""A role that has sent nothing for more than this many rounds is assumed to be gone."""

BACK = "back"
"""The topic of a report that a neighbour has sent a message again, after the role had stopped waiting for it."""

CHECKS = 6
"""A role checks for silent neighbours this many times within `patience`.

It counts checks instead of seconds, so that a pause of its own process is not mistaken for a neighbour's silence.
"""


def round_of(message: Message) -> int | None:
    """Returns the round in which the message was sent, or None if the message does not say."""
    return None if type(message) is Join else getattr(message, "round", None)


@dataclass(kw_only=True)
class RoundRole(Role):
    """A role that takes one turn in each round."""

    turn: ClassVar[float]  # on the wall clock, the time of its turn as a fraction of a round

    rounds: int
    sample_every: int

    def ends_turn(self, message: Message) -> bool:
        """Returns whether a lock-step role waits for such a message. If so, a tick must replace one that is lost."""
        return False

    def check_round(self, round_number: int) -> None:
        if round_number > self.rounds:
            raise BadMessageError("its round is after the last round of the run")

    def timer_for(self, round_number: int) -> SetTimer:
        return SetTimer("turn", round_number + self.turn)

    def next_round(self, now: float) -> int:
        """Returns the round of this role's next turn on the wall clock."""
        return min(int(now - self.turn + 1), self.rounds)

    def is_sampled(self, round_number: int) -> bool:
        return round_number % self.sample_every == 0 or round_number == self.rounds


class LockStepRole(RoundRole, ABC):
    """A role that every lock-step round waits for, even while the role has crashed."""

    @abstractmethod
    def stand_in(self, round_number: int) -> Role:
        """Returns a role that replaces this one during a crash, and sends ticks in its turn from that round on."""


@dataclass(kw_only=True)
class TickStandIn(Role):
    """Replaces a crashed agent or server. It sends a tick in each round that the control unit starts.

    An agent's stand-in also answers a roll call, and a server's stand-in forwards such an answer.
    """

    round: int
    rounds: int
    listeners: list[str]
    repeat_seconds: float | None = None  # a server's stand-in repeats its tick this often, in case it was lost

    def start(self, now: float) -> Effects:
        yield from (Send(listener, Tick(self.round)) for listener in self.listeners)
        if self.round >= self.rounds:
            yield Finish()
        elif self.repeat_seconds:
            yield SetTimer("check", now + self.repeat_seconds)

    def wake(self, now: float, timer: str) -> Effects:
        return self.start(now)

    def receive(self, now: float, sender: str, message: Message) -> Effects:
        if sender == CONTROL_UNIT and (opened := round_of(message) or 0) > self.round:
            self.round = opened
            yield from self.start(now)
        elif isinstance(message, RollCall):
            yield from self.start(now)
        if isinstance(message, RollCall) or (isinstance(message, Present) and sender != CONTROL_UNIT):
            yield from (Send(listener, Present(message.round)) for listener in self.listeners)


def of_this_round(message: Message, rule: Any, method: str) -> Message:
    """Checks that the message from a rule's `method` is for the rule's current round, and returns the message.

    A message for another round would stall the run.
    """
    if not isinstance(message, Message) or getattr(message, "round", None) != rule.round:
        returned = f"{type(rule).__name__}.{method} returned {message!r:.100}"
        raise RoleError(f"{returned}, but should return a message whose `round` is `self.round` ({rule.round})")
    return message
