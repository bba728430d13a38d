"""Additive increase, multiplicative decrease (Alam, Shorten, Wirth and Yu, algorithm 2)."""

from dataclasses import dataclass

import numpy as np

from ..protocol.draws import RoundDraws
from ..protocol.messages import Capacity, Omega
from .round_agent import RoundAgent


@dataclass(kw_only=True)
class Aimd(RoundAgent):
    """`share` is x, `average` x̄, `increase` α, `decrease` β, `normalization` Γ and `overdrawn` S."""

    signal = Capacity

    increase: list[float]
    decrease: list[float]
    normalization: list[float]

    def __post_init__(self) -> None:
        super().__post_init__()
        self.draws = RoundDraws(self.seed, self.names, "back off", len(self.resources))
        self.overdrawn = [False] * len(self.resources)

    def hear(self, signal: Capacity | Omega) -> None:
        assert isinstance(signal, Capacity)
        self.require_length(signal.bits)
        self.overdrawn = [was or bool(bit & 1) for was, bit in zip(self.overdrawn, signal.bits, strict=True)]

    def step(self) -> None:
        for j, overdrawn in enumerate(self.overdrawn):
            share = self.share[:, j]
            if overdrawn:
                average = self.average[:, j]
                probability = self.normalization[j] * self.cost.derivative(self.average, j) / average  # equation 8
                self.require_finite(probability, "the probability of backing off", where=average > 0)
                backs_off = self.draws.at(self.round)[:, j] < probability
                np.maximum(self.decrease[j] * share, self.low[:, j], out=share, where=backs_off)
            else:
                np.minimum(share + self.increase[j], self.high[:, j], out=share)
        self.overdrawn = [False] * len(self.resources)  # silence means 0
