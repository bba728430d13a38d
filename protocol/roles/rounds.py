"""What the roles of a round-based algorithm agree on.

A round has three turns: the agents take their shares, each server meters them, and the control unit signals.
Round 0 is the starting state and needs no signal, so a run of N rounds has N signals and N updates.

In lock-step a turn with nothing to say is a bare tick. On the wall clock a round is one unit of time, and a tick is a
sign of life.

Each role here keeps the turns, and holds a rule that does the algorithm's arithmetic. The rule knows nothing of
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
"""On the wall clock, a role whose silence means 0 speaks at least this often."""

SILENCE_ROUNDS = 7
"""A role that has told nothing for longer is taken to be gone."""

BACK = "back"
"""The topic of a report that names a role which spoke again after its neighbour had given up on it."""

CHECKS = 6
"""The quiet checks that make up `patience`. Counting them, and not seconds, forgives a pause of the role itself."""


def round_of(message: Message) -> int | None:
    """The round in which it was sent, if it says."""
    return None if type(message) is Join else getattr(message, "round", None)


@dataclass(kw_only=True)
class RoundRole(Role):
    """A role that takes one turn in each round."""

    turn: ClassVar[float]  # when, within a round of the wall clock

    rounds: int
    sample_every: int

    def ends_turn(self, message: Message) -> bool:
        """Whether a lock-step role waits for such a message, so that one which is lost must leave a tick."""
        return False

    def check_round(self, round_number: int) -> None:
        if round_number > self.rounds:
            raise BadMessageError("no such round")

    def timer_for(self, round_number: int) -> SetTimer:
        return SetTimer("turn", round_number + self.turn)

    def next_round(self, now: float) -> int:
        """On the wall clock: that of this role's next turn."""
        return min(int(now - self.turn + 1), self.rounds)

    def is_sampled(self, round_number: int) -> bool:
        return round_number % self.sample_every == 0 or round_number == self.rounds


class LockStepRole(RoundRole, ABC):
    """A role for which every lock-step round waits, even while it is down."""

    @abstractmethod
    def stand_in(self, round_number: int) -> Role:
        """What keeps this role's turn after a crash, with bare ticks from that round on."""


@dataclass(kw_only=True)
class TickStandIn(Role):
    """The stand-in for an agent or a server: it answers each round that the control unit opens with a tick.

    An agent's also answers a roll call, and a server's passes such an answer on.
    """

    round: int
    rounds: int
    listeners: list[str]
    repeat_seconds: float | None = None  # a server's says its tick again after so long, as it may have been lost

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
    """Returns what that method of a rule gave, after checking it. A message for another round would stall the run."""
    if not isinstance(message, Message) or getattr(message, "round", None) != rule.round:
        gave = f"{type(rule).__name__}.{method} gave {message!r:.100}"
        raise RoleError(f"{gave}, but should give a message whose `round` is `self.round`, which is {rule.round}")
    return message
