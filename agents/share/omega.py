"""Agents that take one unit or none, steered by a broadcast Ω (Alam, Shorten, Wirth and Yu, algorithm 4)."""

from collections.abc import Sequence
from dataclasses import dataclass

from apportion.formulas.columns import Column
from apportion.protocol.messages.encoding import BadMessageError
from apportion.protocol.messages.share import Omega

from .round_agent import RoundAgent

_SAFE_PART = 0.8
_BOUNDLESS = 1e100


@dataclass(kw_only=True)
class UnitDemand(RoundAgent):
    """Asks for one unit or none in each round. A higher Ω or a lower marginal cost makes it ask more often.

    ξ = 1 with probability σ = Ω·y / g′(y) (equation 18), and otherwise ξ = 0.
    ξ is `share`, y is `average`, g is `cost` and Ω is `omega`. The bounds hold for σ, and so in the long run for y.
    Here ξ, y and the bounds are amounts of a resource, so they are `unit_sizes` times the values in the paper.
    """

    signal = Omega

    unit_sizes: list[float]
    falling: Sequence[int] = ()  # the resources whose costs fall as the share grows

    def __post_init__(self) -> None:
        super().__post_init__()
        self.draws = self.make_draws("ask")
        self.share = [
            self.each.where(high > 0, unit, 0.0) for high, unit in zip(self.high, self.unit_sizes, strict=True)
        ]
        self.omega: tuple[float, ...] = ()  # until the first Ω arrives, the agent keeps its unit
        self._safe: list[Column] = []

    def hear(self, signal: Omega) -> None:
        self.require_length(signal.values)
        if min(signal.values) < 0:
            raise BadMessageError("Ω must not be negative")
        self.omega = signal.values

    def step(self) -> None:
        each, self._safe = self.each, []
        for j, omega in enumerate(self.omega):
            marginal = self.rising_marginal_cost(j, falls=j in self.falling)
            self.require_finite(each.where(self.high[j] > 0, marginal, 0.0), "the marginal cost")
            expected = omega * self.average[j] / marginal  # equation 18
            self._ask(j, each.where(marginal > 0, expected, self.unit_sizes[j]))

    def stand_by(self) -> None:
        self.step()

    def fall_back(self, least: list[Column]) -> None:
        """Keeps asking at random, for less than its average so far. `least` is not used, because it would be 0."""
        self._safe = self._safe or [_SAFE_PART * average * bool(self.omega) for average in self.average]
        for j, expected in enumerate(self._safe):
            self._ask(j, expected)

    def ignoring(self, signal: Omega) -> Omega:
        return Omega(signal.round, (_BOUNDLESS,) * len(signal.values))

    def _ask(self, j: int, expected: Column) -> None:
        each = self.each
        probability = each.minimum(each.maximum(expected, self.low[j]), self.high[j]) / self.unit_sizes[j]
        self.share[j] = each.where(self.draws.at(self.round, j) < probability, self.unit_sizes[j], 0.0)
