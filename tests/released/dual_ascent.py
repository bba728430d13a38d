"""Dual ascent: the control unit moves a price, and each agent steps towards the share that is best at it."""

from dataclasses import dataclass

from apportion.agents import RoundAgent
from apportion.control_unit import RoundUnit
from apportion.protocol import Clause, Kind, Load, Omega
from apportion.scenarios import ROUND_CLAUSES, Casting, ShareAlgorithm
from apportion.servers import LoadMeter


@dataclass(kw_only=True)
class Follower(RoundAgent):
    signal = Omega  # the broadcast that opens a round
    pace: float
    prices: tuple[float, ...] = ()

    def hear(self, signal):
        self.prices = signal.values

    def step(self):
        for j, price in enumerate(self.prices):
            moved = self.share[j] + self.pace * (price - self.cost.of_columns(self.share, j))
            self.share[j] = self.each.minimum(self.each.maximum(moved, self.low[j]), self.high[j])


@dataclass(kw_only=True)
class PriceSetter(RoundUnit):
    capacity: list[float]
    prices: list[float]

    def signals(self, readings):
        for j, total in enumerate(readings):
            if total is not None:
                self.prices[j] += 0.2 * (1 - total / self.capacity[j])
        return [Omega(self.round, tuple(self.prices))]


class DualAscent(ShareAlgorithm):
    name = "dual-ascent"
    contract = ROUND_CLAUSES | {
        Clause(Kind.SERVER, Load, Kind.CONTROL_UNIT),
        Clause(Kind.CONTROL_UNIT, Omega, Kind.AGENT),
    }
    promises_average = False  # score the last round's shares

    def agent(self, parameters):
        return Casting(Follower, {"pace": 0.02})

    def server(self, parameters):
        return Casting(LoadMeter, {})

    def control_unit(self, parameters, capacity):
        return Casting(PriceSetter, {"capacity": capacity.tolist(), "prices": [0.0] * len(capacity)})
