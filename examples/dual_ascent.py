"""Dual ascent: the control unit moves a price, and each agent takes the share that is best at it."""

from dataclasses import dataclass
from typing import ClassVar

from apportion.problems import (
    AllowedMessage,
    Kind,
    Load,
    Message,
    Number,
    Parameter,
    RoleSpec,
    RoundAgent,
    RoundUnit,
    ShareAlgorithm,
    Whole,
)


class Prices(Message, tag=100):
    round: Whole
    values: tuple[Number, ...]


@dataclass(kw_only=True)
class PriceTaker(RoundAgent):
    """x ← argmin f(y) − p·y + ρ/2·(y − x)², where x is `share`, f the cost, p is `prices` and ρ is `penalty`."""

    signal = Prices  # the broadcast that opens a round
    penalty: float
    prices: tuple[float, ...] = ()

    def hear(self, signal):
        self.prices = signal.values

    def step(self):
        if self.prices:
            self.share = self.best_share(self.prices, self.penalty)


@dataclass(kw_only=True)
class PriceSetter(RoundUnit):
    """p ← p + α·(1 − total/C) for each resource, where α is `gain` and C is `capacity`."""

    gain: float
    capacity: list[float]
    prices: list[float]
    limited: list[int]  # the resources that need not be used up, whose prices stay at 0 or below

    def signals(self, readings):
        for j, total in enumerate(readings):
            if total is not None:
                self.prices[j] += self.gain * (1 - total / self.capacity[j])
            if j in self.limited:
                self.prices[j] = min(self.prices[j], 0.0)
        return [Prices(self.round, tuple(self.prices))]


class DualAscent(ShareAlgorithm):
    name = "dual-ascent"
    parameters: ClassVar = {"gain": Parameter(float, 0.2, above=0), "penalty": Parameter(float, 20.0, at_least=0)}
    contract = (
        AllowedMessage(Kind.SERVER, Load, Kind.CONTROL_UNIT),
        AllowedMessage(Kind.CONTROL_UNIT, Prices, Kind.AGENT),
    )
    default_length = 500
    promises_average = False  # score the last round's shares

    def agent(self, parameters):
        return RoleSpec(PriceTaker)

    def control_unit(self, parameters, capacity):
        return RoleSpec(PriceSetter, {"capacity": capacity, "prices": [0.0] * len(capacity)})
