"""A relay adds up its callers' demands and sends the sum to the server above, so that no process exceeds `fan_in`."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from apportion.formulas.arrays import to_bytes
from apportion.protocol.messages.contract import CONTROL_UNIT
from apportion.protocol.messages.masking import PartSum
from apportion.protocol.messages.message import Amounts, Message, Plane
from apportion.protocol.messages.rounds import Join, RollCall, Tick, Turnover, Unheard
from apportion.protocol.messages.share import Demand
from apportion.protocol.roles.role import Effects, Role, Send, SetTimer
from apportion.protocol.roles.rounds import TickStandIn

from .meter import Meter
from .turns import LockStepMeter, WallClockMeter


@dataclass(kw_only=True)
class Sum(Meter):
    """A relay's rule. It passes on the totals, and sends `Turnover` if some agent joined or left."""

    latest: Demand | PartSum | None = None

    def readings(self, totals: list[float]) -> list[Message]:
        self.latest = Demand(self.round, Amounts(to_bytes(np.array(totals))))
        return [Turnover(self.round), self.latest] if self.turnover else [self.latest]


class LockStepRelay(LockStepMeter):
    """A relay in lock-step.

    The server above waits for it in every round, so it listens to the control unit's broadcast, only to learn the
    round.
    """

    rule: Sum

    def ends_turn(self, message: Message) -> bool:
        return super().ends_turn(message) or message.plane is Plane.SIGNAL

    def stand_in(self, round_number: int) -> Role:
        return TickStandIn(round=round_number, rounds=self.rounds, listeners=[self.above])

    def receive(self, now: float, sender: str, message: Any) -> Effects:
        if type(message) not in (Join, Unheard) and self.rule.round < message.round <= self.rounds:
            self.rule.round = message.round  # the run has gone on without this relay
            self._attendance.open_round(message.round)
        if sender != CONTROL_UNIT:
            yield from super().receive(now, sender, message)
        elif type(message) is not Unheard:
            if type(message) is RollCall and self.rule.latest and self.rule.latest.round == message.round:
                yield Send(self.above, self.rule.latest)
            yield from super().receive(now, sender, Tick(message.round))

    def _ask_for_the_round(self, closed: int) -> Effects:
        return ()


@dataclass(kw_only=True)
class WallClockRelay(WallClockMeter):
    """A relay on the wall clock. It takes its turn after its callers, and before the server above."""

    own_turn: float

    def timer_for(self, round_number: int) -> SetTimer:
        return SetTimer("turn", round_number + self.own_turn)
