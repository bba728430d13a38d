"""An agent that bids for what it would take at the price, and takes only what has been granted.

It holds the least of its last granted bid and all its bids since. Whichever of those a server counts when it next
grants the others theirs, the total in use is then within the capacity, however the search overshoots.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from apportion.formulas.arrays import Floats, Mask
from apportion.formulas.cost import Cost
from apportion.formulas.price_search import LINEAR_BELOW
from apportion.formulas.price_taker import PriceTaker
from apportion.protocol.messages.encoding import BadMessageError, StaleMessageError
from apportion.protocol.messages.message import Message
from apportion.protocol.messages.quota import Bid, Grant, Price
from apportion.protocol.messages.rounds import Leave
from apportion.protocol.roles.role import Effects, Role, Send, SetTimer

_QUIET_ROUNDS = 4  # with no price for so long, it repeats what it holds
_BACKLOG_ROUNDS = 0.3  # a price that follows a bid this closely has been waiting, while the program was busy
_REMEMBERED_BIDS = 64


@dataclass(kw_only=True)
class Bidder(Role):
    """The role behind `Share`: it answers each price with a bid, and tells its program the rate that it may use."""

    cost: Cost
    ceiling: list[float]
    servers: dict[str, list[int]]  # the resources that each one meters
    patience: float  # the servers'
    first_number: int  # above any that an earlier process of this name has used
    appetite: Callable[[Floats], Floats]  # what the program has use for, given what it could have
    on_share: Callable[[Floats], None]

    def __post_init__(self) -> None:
        self.share = np.zeros(len(self.ceiling))
        self._taker = PriceTaker(self.cost, np.zeros((1, len(self.ceiling))), np.array([self.ceiling]))
        self._best = self.share
        self._bids: deque[tuple[int, Floats]] = deque(maxlen=_REMEMBERED_BIDS)
        self._bid_at = -1.0

    def start(self, now: float) -> Effects:
        return self.wake(now, "quiet")

    def wake(self, now: float, timer: str) -> Effects:
        return self._bid(now, self.share, np.zeros_like(self.share))

    def receive(self, now: float, sender: str, message: Message) -> Effects:
        self._lapse_if_stalled(now)
        if isinstance(message, Grant):
            self._take(self.servers[sender], message)
            return ()
        assert isinstance(message, Price)
        if len(message.prices) != len(self.share):
            raise BadMessageError("the prices are for other resources")
        if now - self._bid_at < _BACKLOG_ROUNDS:
            raise StaleMessageError
        sizes = [math.hypot(price, LINEAR_BELOW) for price in message.prices]  # the search starts at 1
        with np.errstate(all="ignore"):
            best = self._best = np.nan_to_num(self._taker.share_at(message.prices, sizes, self._best.tolist()))
        appetite = self.appetite(best)
        return self._bid(now, np.minimum(best, appetite), (appetite > best) & (best < self.ceiling))

    def stop(self, now: float) -> Effects:
        return [Send(server, Leave(0)) for server in self.servers]

    def _take(self, resources: list[int], grant: Grant) -> None:
        since = [amounts for number, amounts in self._bids if number >= grant.number]
        if len(grant.fits) != len(resources):
            raise BadMessageError("the grant is for other resources")
        if not since or grant.number < self._bids[0][0]:
            raise StaleMessageError
        fitting = [j for j, fits in zip(resources, grant.fits, strict=True) if fits]
        share = self.share.copy()
        share[fitting] = np.min(since, axis=0)[fitting]
        self._hold(share)

    def _lapse_if_stalled(self, now: float) -> None:
        """The servers may have given its share away while its own process stood still."""
        if now - self._bid_at > self.patience:
            self._bids = deque([(self._bids[-1][0], np.zeros_like(self.share))] if self._bids else [], _REMEMBERED_BIDS)
            self._hold(np.zeros_like(self.share))

    def _bid(self, now: float, amounts: Floats, hungry: Floats | Mask) -> Effects:
        if now - self._bid_at > self.patience:
            self._lapse_if_stalled(now)
            amounts = self.share
        number = self._bids[-1][0] + 1 if self._bids else self.first_number
        self._bids.append((number, amounts))
        self._bid_at = now
        self._hold(np.minimum(self.share, amounts))
        for server, resources in self.servers.items():
            yield Send(server, Bid(number, tuple(amounts[resources].tolist()), tuple(map(int, hungry[resources]))))
        yield SetTimer("quiet", math.floor(now) + _QUIET_ROUNDS)

    def _hold(self, share: Floats) -> None:
        self.share = share
        self.on_share(share)
