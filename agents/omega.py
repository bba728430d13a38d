"""One unit or none, by a broadcast Ω (Alam, Shorten, Wirth and Yu, algorithm 4)."""

from dataclasses import dataclass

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
        self.share = [self.each.where(high > 0, 1.0, 0.0) for high in self.high]
        self.omega: tuple[float, ...] = ()  # until the first is heard, the agent keeps its unit

    def hear(self, signal: Capacity | Omega) -> None:
        assert isinstance(signal, Omega)
        self.require_length(signal.values)
        self.omega = signal.values

    def step(self) -> None:
        each = self.each
        draws = each.columns(self.draws.at(self.round))
        for j, omega in enumerate(self.omega):
            marginal = self.marginal_cost(j)
            self.require_finite(each.where(self.high[j] > 0, marginal, 0.0), "the marginal cost")
            probability = each.where(marginal > 0, omega * self.average[j] / marginal, 1.0)  # equation 18
            probability = each.minimum(each.maximum(probability, self.low[j]), self.high[j])
            self.share[j] = each.where(draws[j] < probability, 1.0, 0.0)
