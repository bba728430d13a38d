"""What the three roles of a round-based algorithm agree on.

A round has three turns: the agents take their shares, each server meters them, and the control unit signals.
Round 0 is the starting state and needs no signal, so a run of N rounds has N signals and N updates.

On the lock-step clock each turn is set off by the messages of the one before, and time is in seconds.
On the wall clock each role takes its turn by its own timer, and a round is one unit of time.
"""

from dataclasses import dataclass
from typing import ClassVar

from .role import Role, SetTimer

AGENTS_TURN = 0.0
SERVERS_TURN = 0.5
CONTROL_UNITS_TURN = 0.75


@dataclass(kw_only=True)
class RoundRole(Role):
    turn: ClassVar[float]

    rounds: int
    lockstep: bool
    sample_every: int

    def timer_for(self, round_number: int) -> SetTimer:
        return SetTimer("turn", round_number + self.turn)

    def is_sampled(self, round_number: int) -> bool:
        return round_number % self.sample_every == 0 or round_number == self.rounds
