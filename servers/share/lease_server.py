"""The roles that run a server of `safe-price`, one for each clock."""

from collections.abc import Iterable
from dataclasses import dataclass

from apportion.protocol.messages.encoding import BadMessageError
from apportion.protocol.messages.leases import LeaseBid, LeaseGrant
from apportion.protocol.messages.message import Message
from apportion.protocol.messages.rounds import Leave, Tick
from apportion.protocol.roles.peers import LockStepPeer, PeerRole, SkippingPeer
from apportion.protocol.roles.role import SAMPLE, Effect, Effects, Finish, Report, Send
from apportion.protocol.roles.rounds import SERVERS_TURN

from .safe_price import SafePriceServer


@dataclass(kw_only=True)
class _LeaseServer(PeerRole):
    """In each round, answers its callers' bids of this round and its parent's message of the previous round.

    So a bid travels up the whole tree in one round, and a price travels down one level in each round.
    """

    turn, lag = SERVERS_TURN, 0

    rule: SafePriceServer
    parent: str  # empty for a top server

    def __post_init__(self) -> None:
        super().__post_init__()
        self._is_new = False  # whether it has restarted and not yet taken a turn
        self._played = -1

    def lag_of(self, peer: str) -> int:
        return int(peer == self.parent)

    def resume(self, now: float) -> Effects:
        self._is_new = True
        return super().resume(now)

    def stop(self, now: float) -> Effects:
        return self.snapshot(now)

    def snapshot(self, now: float) -> Iterable[Report]:
        return [Report(SAMPLE, self._played, (self.rule.reservations.total(),))] if self._played >= 0 else []

    def begin_round(self, round_number: int) -> None:
        if self._is_new:
            self._is_new = False
            self.rule.restart(round_number)
        self.rule.begin_round(round_number)

    def hear(self, sender: str, message: Message) -> None:
        if type(message) is LeaseBid and sender != self.parent:
            self.rule.hear(sender, message)
        elif sender != self.parent and type(message) is Leave:
            self.rule.forget(sender)
        elif sender == self.parent and self.rule.above and isinstance(message, LeaseGrant):
            self.rule.above.hear(message)
        elif isinstance(message, LeaseBid | LeaseGrant):
            raise BadMessageError("a bid must come from a caller, and a grant from the parent")

    def play(self, round_number: int) -> Effects:
        grants, bid = self.rule.step()
        messages: dict[str, Message] = {**grants, self.parent: bid} if bid else {**grants}
        tick, self._played = Tick(round_number), round_number
        effects: list[Effect] = [Send(name, messages.get(name, tick)) for name in self.receivers(messages)]
        if self.is_sampled(round_number):
            effects += self.snapshot(round_number)
        return [*effects, Finish()] if round_number >= self.rounds else effects


class LockStepLeaseServer(_LeaseServer, LockStepPeer):
    """Runs `SafePriceServer` in lock-step."""


@dataclass(kw_only=True)
class WallClockLeaseServer(_LeaseServer, SkippingPeer):
    """Runs `SafePriceServer` on the wall clock."""

    own_turn: float  # when it acts within a round, which is after all the roles beneath it

    def __post_init__(self) -> None:
        super().__post_init__()
        self._turn_at = self.own_turn
