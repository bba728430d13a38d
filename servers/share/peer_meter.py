"""A server of an algorithm with no control unit. It acts as a neighbour of its agents, and sends them its reading."""

from dataclasses import dataclass

from apportion.protocol.messages.message import Message
from apportion.protocol.messages.rounds import Tick
from apportion.protocol.messages.share import Demand
from apportion.protocol.roles.peers import LockStepPeer, PeerRole, WallClockPeer
from apportion.protocol.roles.role import Effect, Effects, RoleError, Send
from apportion.protocol.roles.rounds import SILENCE_ROUNDS, of_this_round

from .meter_role import MeterRole


@dataclass(kw_only=True)
class _PeerMeter(MeterRole, PeerRole):
    lag = 0

    def __post_init__(self) -> None:
        MeterRole.__post_init__(self)
        super(MeterRole, self).__post_init__()

    def hear(self, sender: str, message: Message) -> None:
        if isinstance(message, Demand):
            self.rule.turnover |= self._take_demand(sender, message) and self.rule.round > 0
        else:
            self._drop_demand(sender)

    def play(self, round_number: int) -> Effects:
        self.rule.round = round_number
        for agent, latest in self._demanded_to.items():
            if round_number - latest > SILENCE_ROUNDS:
                self._drop_demand(agent)
        reading, *more = self.rule.readings(totals := self._totals()) or [Tick(round_number)]
        if more:
            raise RoleError(f"{type(self.rule).__name__}.readings must return at most one message in a peer algorithm")
        effects: list[Effect] = [Send(agent, of_this_round(reading, self.rule, "readings")) for agent in self.peers]
        self._end_round(effects, totals)
        return effects


class LockStepPeerMeter(_PeerMeter, LockStepPeer):
    """Runs a `Meter` in lock-step."""


class WallClockPeerMeter(_PeerMeter, WallClockPeer):
    """Runs a `Meter` on the wall clock."""
