"""What the three roles of a round-based algorithm agree on.

A round has three turns: the agents take their shares, each server meters them, and the control unit signals.
Round 0 is the starting state and needs no signal, so a run of N rounds has N signals and N updates.

On the lock-step clock each turn is set off by the messages of the one before, and time is in seconds. A turn with
nothing to say is a bare tick. On the wall clock each role takes its turn by its own timer, and a round is one unit of
time. There a tick is a sign of life.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from apportion.protocol.messages.contract import CONTROL_UNIT
from apportion.protocol.messages.encoding import BadMessageError
from apportion.protocol.messages.message import Message
from apportion.protocol.messages.rounds import Join, Present, RollCall, Tick

from .role import Effects, Finish, Role, Send, SetTimer

AGENTS_TURN = 0.0
SERVERS_TURN = 0.5
CONTROL_UNITS_TURN = 0.75

HEARTBEAT_ROUNDS = 3
"""On the wall clock, a role whose silence means 0 speaks at least this often."""

SILENCE_ROUNDS = 7
"""A role that has told nothing for longer is taken to be gone."""


def round_of(message: Message) -> int | None:
    """The round in which it was sent, if it says."""
    return None if type(message) is Join else getattr(message, "round", None)


@dataclass(kw_only=True)
class RoundRole(Role, ABC):
    turn: ClassVar[float]

    rounds: int
    lockstep: bool
    sample_every: int

    @abstractmethod
    def ends_turn(self, message: Message) -> bool:
        """In lock-step this role waits for such a message, so one that is lost must leave a tick."""

    @abstractmethod
    def stand_in(self, round_number: int) -> Role:
        """What keeps this role's turn in lock-step, with bare ticks from that round on, while it is down."""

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
