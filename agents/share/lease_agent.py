"""The roles that run an agent of `safe-price`, one for each clock."""

from dataclasses import dataclass

from apportion.formulas.columns import picker
from apportion.protocol.messages.leases import LeaseGrant
from apportion.protocol.messages.message import Message
from apportion.protocol.roles.peers import LockStepPeer, PeerRole, SkippingPeer
from apportion.protocol.roles.role import Effect, Effects, Send

from .agent_role import AgentRole
from .safe_price import SafePrice


@dataclass(kw_only=True)
class _LeaseAgent(AgentRole[SafePrice], PeerRole):
    lag = 1

    def __post_init__(self) -> None:
        AgentRole.__post_init__(self)
        super(AgentRole, self).__post_init__()
        self._pick_metered = picker([j for own in self.servers.values() for j in own])

    def ignoring(self, signal: Message) -> Message | None:
        return self.rule.ignoring(signal) if isinstance(signal, LeaseGrant) else signal

    def begin_round(self, round_number: int) -> None:
        for lease in self.rule.leases.values():
            lease.begin_round(round_number)

    def hear(self, sender: str, message: Message) -> None:
        if isinstance(message, LeaseGrant):
            self.rule.leases[sender].hear(message)

    def play(self, round_number: int) -> Effects:
        if self._is_leaving(round_number):
            return self._leave(self.peers, round_number)
        rule = self.rule
        rule.round = round_number
        rule.step()
        effects: list[Effect] = [*map(Send, rule.bids, rule.bids.values())]
        return self._end_round(effects, rule.each.to_bytes(self._pick_metered(self._taken())))


class LockStepLeaseAgent(_LeaseAgent, LockStepPeer):
    """Runs `SafePrice` in lock-step."""


class WallClockLeaseAgent(_LeaseAgent, SkippingPeer):
    """Runs `SafePrice` on the wall clock."""
