"""Translates between `safe-price` and the agents that use the first release's `bid`, `grant` and `price`.

Such an agent keeps the same promises as a `Lease`, except that its share never ends. It differs in two more ways. It
hears one broadcast price with no number, so which price a bid answers has to be inferred. And it knows no cut, so a cut
reaches it as a lower price.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from apportion.protocol.messages.leases import LeaseBid, LeaseCut, LeaseGrant, LeasePrice
from apportion.protocol.messages.quota import Bid, Grant

from .tree import Demand

_LOWEST_PRICE = -1e30  # at which nobody takes anything
_ANSWER_TURNS = 6  # after which a bid that has not changed is taken for the answer
_GENTLE_CUTS = 4  # in a row. If they are not enough, the price falls to the lowest.
_LOWEST_TURNS, _SETTLING_TURNS = 3, 3  # of a clearing: at the lowest price, and then until its answers are past


@dataclass(slots=True)
class _Agent:
    bid: Bid
    is_fresh: bool = True  # the bid has come since the last turn
    answers: int = 0
    number: int = 0  # of the latest price or cut that was meant for it
    turns: int = 0  # since then
    before: tuple[float, ...] = ()  # its bid until then


class ReleasedAgents:
    """Those of one top server."""

    def __init__(self) -> None:
        self.agents: dict[str, _Agent] = {}
        self._prices: list[float] = []
        self._number = self._cuts = self._clearing_turns = 0

    def hear(self, sender: str, bid: Bid) -> None:
        agent = self.agents.setdefault(sender, _Agent(bid))
        agent.bid, agent.is_fresh = bid, True

    def clear(self) -> None:
        """Has all of them let go for a moment.

        That is for when a second process has taken over a routing id. The first may live on, and can then be reached by
        the broadcast alone. Meanwhile no bid is passed on, so every reservation stands.
        """
        self._clearing_turns = _LOWEST_TURNS + _SETTLING_TURNS

    def demands(self) -> dict[str, Demand]:
        """For a turn. A bid answers a new price once it has changed, or if the price does not set it."""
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
        """To broadcast, given the top server's own prices and its messages of this turn."""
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
