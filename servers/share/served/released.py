"""Translates between `safe-price` and agents that use the first release's `bid`, `grant` and `price` messages.

Such an agent follows the same rules as a `Lease`, except that its share never expires. It differs in two more ways. It
receives one broadcast price with no number, so the price that a bid answers has to be inferred. And it does not
understand cuts, so a cut is sent to it as a lower price.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from apportion.protocol.messages.leases import LeaseBid, LeaseCut, LeaseGrant, LeasePrice
from apportion.protocol.messages.quota import Bid, Grant

from .tree import Demand

_LOWEST_PRICE = -1e30  # a price at which no agent takes anything
_ANSWER_TURNS = 6  # after this many turns, an unchanged bid is accepted as the answer
_GENTLE_CUTS = 4  # if this many consecutive cuts are not enough, the price falls to the lowest
# `clear` spends the first number of turns at the lowest price, and the second waiting for the replies to pass.
_LOWEST_TURNS, _SETTLING_TURNS = 3, 3


@dataclass(slots=True)
class _Agent:
    bid: Bid
    is_fresh: bool = True  # the bid has come since the last turn
    answers: int = 0
    number: int = 0  # the number of the latest price or cut for this agent
    turns: int = 0  # the turns since that price or cut
    before: tuple[float, ...] = ()  # its bid before that price or cut


class ReleasedAgents:
    """The first-release agents of one top server."""

    def __init__(self) -> None:
        self.agents: dict[str, _Agent] = {}
        self._prices: list[float] = []
        self._number = self._cuts = self._clearing_turns = 0

    def hear(self, sender: str, bid: Bid) -> None:
        agent = self.agents.setdefault(sender, _Agent(bid))
        agent.bid, agent.is_fresh = bid, True

    def clear(self) -> None:
        """Makes all these agents give up their shares briefly, by broadcasting the lowest price.

        This is needed when a second process has taken over a routing id. The first may still be running, and only the
        broadcast can reach it. Meanwhile no bid is passed on, so every reservation stays in place.
        """
        self._clearing_turns = _LOWEST_TURNS + _SETTLING_TURNS

    def demands(self) -> dict[str, Demand]:
        """Returns the bids for a turn. A bid answers a new price once it has changed, or if it is not hungry."""
        self._clearing_turns = max(self._clearing_turns - 1, 0)
        demands = {}
        for name, agent in self.agents.items():
            agent.turns += 1
            if agent.is_fresh and not self._clearing_turns:
                bid = agent.bid
                is_unmoved = bid.amounts == agent.before and (any(bid.hungry) or self._cuts)
                if agent.turns >= _ANSWER_TURNS or not is_unmoved:
                    agent.answers = agent.number
                demands[name] = Demand(LeaseBid(bid.number, agent.answers, bid.amounts), bid.hungry)
        return demands

    def translate(self, name: str, grant: LeaseGrant) -> Grant | None:
        agent = self.agents[name]
        if isinstance(grant, LeasePrice | LeaseCut) and grant.number != agent.number:
            agent.number, agent.turns, agent.before = grant.number, 0, agent.bid.amounts
        is_due, agent.is_fresh = agent.is_fresh and not self._clearing_turns, False
        return Grant(grant.bid, grant.bits) if is_due and any(grant.bits) else None

    def prices(self, own: Sequence[float], messages: Mapping[str, LeaseGrant]) -> list[float]:
        """Returns the prices to broadcast, given the top server's own prices and its messages of this turn."""
        news = next((each for name in self.agents if type(each := messages.get(name)) in (LeasePrice, LeaseCut)), None)
        if isinstance(news, LeaseCut) and news.number != self._number:
            self._number, self._cuts = news.number, self._cuts + 1
            self._prices = [
                price - (1 - factor) * abs(price) if factor == 1 or self._cuts <= _GENTLE_CUTS else _LOWEST_PRICE
                for price, factor in zip(self._prices or own, news.factors, strict=True)
            ]
        elif isinstance(news, LeasePrice) or not (self._cuts and self.agents):
            self._prices, self._cuts = list(own), 0
        return [_LOWEST_PRICE] * len(own) if self._clearing_turns >= _SETTLING_TURNS else self._prices
