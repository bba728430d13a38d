"""Neighbours agree on a price, with no control unit and no server (after Wang and Elia)."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from apportion.problems import (
    CAPACITY,
    NUMBER_OF_AGENTS,
    AllowedMessage,
    Kind,
    Message,
    Number,
    Parameter,
    PeerAgent,
    PeerAlgorithm,
    RoleSpec,
    Whole,
)


class Opinion(Message, tag=100):
    round: Whole
    prices: tuple[Number, ...]
    integrals: tuple[Number, ...]


@dataclass(kw_only=True)
class Neighbour(PeerAgent):
    """p ← p + α·(1 − x·N/C) + (p̄ − p)/2 + (z̄ − z)/4,  z ← z − (p̄ − p)/4,  and then x is the best share at p.

    p is `prices`, z is `integrals`, x is `share`, α is `gain`, N is `agents` and C is `capacity`. A bar marks the mean
    of what the neighbours last said. At rest all the prices agree, and the shares add up to C.
    """

    gain: float
    agents: int
    capacity: list[float]

    def __post_init__(self):
        super().__post_init__()
        self.prices, self.integrals = np.zeros((2, len(self.resources)))
        self.heard = {}

    def hear(self, sender, message):
        self.heard[sender] = message.prices, message.integrals

    def step(self):
        own = np.array([self.prices, self.integrals])
        price_gap, integral_gap = np.mean(list(self.heard.values()) or [own], axis=0) - own
        shortfall = 1 - np.array(self.share) * self.agents / self.capacity
        self.prices = self.prices + self.gain * shortfall + price_gap / 2 + integral_gap / 4
        self.integrals = self.integrals - price_gap / 4
        self.share = self.best_share(self.prices)

    def message_for(self, neighbour):
        return Opinion(self.round, tuple(self.prices), tuple(self.integrals))


class PriceConsensus(PeerAlgorithm):
    name = "price-consensus"
    parameters: ClassVar = {"gain": Parameter(float, 0.2, above=0), "agents": NUMBER_OF_AGENTS, "capacity": CAPACITY}
    contract = (AllowedMessage(Kind.AGENT, Opinion, Kind.AGENT),)
    default_length = 300
    promises_average = False

    def agent(self, parameters):
        return RoleSpec(Neighbour)

    def graph(self, agents, parameters, random):
        """A ring with chords, on which every agent has as many neighbours as any other."""
        return [(name, agents[(i + hop) % len(agents)]) for i, name in enumerate(agents) for hop in (1, 4, 16)]
