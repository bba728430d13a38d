"""One unit or none, by a broadcast Ω (Alam, Shorten, Wirth and Yu, algorithm 4)."""

from dataclasses import dataclass

import numpy as np

from ..protocol.arrays import Floats
from ..protocol.cost import gradient
from ..protocol.draws import RoundDraws
from ..protocol.messages import Capacity, Omega
from .round_agent import RoundAgent


@dataclass(kw_only=True)
class UnitDemand(RoundAgent):
    """`share` is ξ, `average` y and `probability` σ. The bounds hold for σ, and so in the long run for y."""

    signal = Omega

    def __post_init__(self) -> None:
        super().__post_init__()
        self.draws = RoundDraws(self.seed, self.names, "ask", len(self.resources))
        self.share = np.where(self.high > 0, 1.0, 0.0)
        self.omega: Floats | None = None

    def hear(self, signal: Capacity | Omega) -> None:
        assert isinstance(signal, Omega)
        self.require_length(signal.values)
        self.omega = np.array(signal.values)

    def step(self) -> None:
        if self.omega is None:
            return
        marginal = gradient(self.cost, self.average)
        self.require_finite(marginal, "the marginal cost", where=self.high > 0)
        probability = np.where(marginal > 0, self.omega * self.average / marginal, 1.0)  # equation 18
        asks = self.draws.at(self.round) < np.clip(probability, self.low, self.high)
        self.share = asks.astype(np.float64)
