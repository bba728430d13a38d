"""Neighbours trade until their marginal costs agree (after Xiao and Boyd, 2006)."""

import math
from dataclasses import dataclass

from msgspec.structs import replace

from apportion.protocol.messages.message import LARGEST
from apportion.protocol.messages.share import Trade
from apportion.protocol.roles.rounds import SILENCE_ROUNDS

from .peer_agent import PeerAgent
from .transfers import LOST, MISSING, Transfers


@dataclass(kw_only=True)
class Gossip(PeerAgent):
    """Gives some of its holding to each neighbour whose price is lower than its own, and takes the rest as its share.

    It gives α·(p − q) to a neighbour whose price is q, but never goes below its minimum. Its next price is
    p = q̄ − (y − h)/dα, where y = argmin f(y) − q̄·y + (y − h)²/2dα within the bounds is what it expects to hold.
    α is `trade_step`, p is `prices`, h is what it holds and f is `cost`. It has d neighbours, whose mean price is q̄.

    Between the bounds, p is the marginal cost at y. At a bound, p is the neighbours' mean price. So an agent that is at
    a bound passes amounts on between its neighbours, and does not block them.
    """

    trade_step: list[float]
    even_share: list[float]  # what it holds at the start

    def __post_init__(self) -> None:
        super().__post_init__()
        self.links = {name: Transfers(len(self.resources)) for name in self.neighbours}
        self.share, self._start = list(self.even_share), list(self.even_share)
        marginals = [float(self.cost.of_columns(self.share, j)) for j in range(len(self.share))]
        self.prices = [marginal if abs(marginal) < LARGEST else 0.0 for marginal in marginals]
        self._is_recovering = False
        self._penalties = [1 / (step * max(len(self.neighbours), 1)) for step in self.trade_step]

    def restart(self) -> None:
        """After a crash, the agent takes its minimum until its neighbours' totals show how much it holds."""
        self.share, self._is_recovering = list(self.low), True
        for link in self.links.values():
            link.restart(self.round)

    def hear(self, sender: str, message: Trade) -> None:
        for values in (message.prices, message.given, message.received):
            self.require_length(values)
        self.links[sender].hear(message, self.round)

    def step(self) -> None:
        recent = [link.prices for link in self.links.values() if self.round - link.heard_in <= SILENCE_ROUNDS]
        quotes = recent or [tuple(self.prices)]
        if self._is_recovering and not self._recover():
            # Quote the highest of the neighbours' prices, so that none of them gives this agent anything.
            self.prices = list(map(max, *quotes, quotes[0]))
            return
        for j in range(len(self.share)):
            self._give(j, [link for link in self.links.values() if link.may_give(j, self.round)])
        held = [self._held(j) for j in range(len(self.share))]
        self.share = list(map(min, map(max, held, self.low), self.high))
        self._reprice([sum(each) / len(each) for each in zip(*quotes, strict=True)], held)

    def message_for(self, neighbour: str) -> Trade:
        return self.links[neighbour].message(self.round, self.prices)

    def ignoring(self, signal: Trade) -> Trade:
        """A cheating agent keeps whatever it is given, and gives nothing."""
        return replace(signal, totals_are=MISSING)

    def _held(self, j: int) -> float:
        links = self.links.values()
        return math.fsum([self._start[j], *(link.received[j] for link in links), *(-link.given[j] for link in links)])

    def _give(self, j: int, links: list[Transfers]) -> None:
        gifts = [max(self.trade_step[j] * (self.prices[j] - link.prices[j]), 0.0) for link in links]
        if (wanted := sum(gifts)) > 0:
            part = min(max(self._held(j) - self.low[j], 0.0) / wanted, 1.0)
            for link, gift in zip(links, gifts, strict=True):
                link.given[j] += part * gift

    def _reprice(self, means: list[float], held: list[float]) -> None:
        # The penalty applies to the distance from the holding, which exceeds the share of an agent at its maximum.
        pulls = [q + rho * (h - x) for q, rho, h, x in zip(means, self._penalties, held, self.share, strict=True)]
        expected = self._newton_step(pulls) or self.best_share(pulls, self._penalties)
        prices = [q - rho * (y - h) for q, rho, y, h in zip(means, self._penalties, expected, held, strict=True)]
        self.prices = [max(min(float(price), LARGEST), -LARGEST) for price in prices]

    def _newton_step(self, pulls: list[float]) -> list[float] | None:
        """Approximates `best_share` much faster, and has the same fixed point.

        Returns None if the cost is not smooth or not separable.
        """
        if self.cost.has_kinks or not self.cost.separable:
            return None
        expected = []
        for j, x in enumerate(self.share):
            slope, curvature = self.cost.of_columns(self.share, j), self.cost.of_columns(self.share, j, j)
            if not math.isfinite(slope + curvature):
                return None
            expected.append(
                min(max(x + (pulls[j] - slope) / (curvature + self._penalties[j]), self.low[j]), self.high[j])
            )
        return expected

    def _recover(self) -> bool:
        """Returns whether the restarted agent can resume trading, which needs an answer from every neighbour.

        If both ends of a link have lost their totals, the agent cannot know its holding, and resets it to its minimum.
        """
        states = {link.totals_are for link in self.links.values()}
        if MISSING in states:
            return False
        if LOST in states:
            self._start = [start + self.low[j] - self._held(j) for j, start in enumerate(self._start)]
        self._is_recovering = False
        return True
