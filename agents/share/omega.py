"""One unit or none, by a broadcast Ω (Alam, Shorten, Wirth and Yu, algorithm 4)."""

from dataclasses import dataclass, field

from apportion.formulas.columns import Column
from apportion.protocol.messages.encoding import BadMessageError
from apportion.protocol.messages.message import Message
from apportion.protocol.messages.share import Capacity, Omega
from apportion.protocol.roles.draws import RoundDraws

from .round_agent import RoundAgent

_SAFE_PART = 0.8
_BOUNDLESS = 1e100


@dataclass(kw_only=True)
class UnitDemand(RoundAgent):
    """`share` is ξ, `average` y and `probability` σ. The bounds hold for σ, and so in the long run for y.

    ξ, y and the bounds are amounts of a resource, and so `unit` times the paper's.
    """

    signal = Omega

    unit: list[float] = field(default_factory=list)  # 1 by default

    def __post_init__(self) -> None:
        super().__post_init__()
        self.draws = RoundDraws(self.seed, self.names, "ask", len(self.resources))
        self.unit = self.unit or [1.0] * len(self.resources)
        self.share = [self.each.where(high > 0, unit, 0.0) for high, unit in zip(self.high, self.unit, strict=True)]
        self.omega: tuple[float, ...] = ()  # until the first is heard, the agent keeps its unit
        self._safe: list[Column] = []

    def hear(self, signal: Capacity | Omega) -> None:
        assert isinstance(signal, Omega)
        self.require_length(signal.values)
        if min(signal.values) < 0:
            raise BadMessageError("a negative Ω")
        self.omega = signal.values

    def step(self) -> None:
        each, self._safe = self.each, []
        for j, omega in enumerate(self.omega):
            marginal = self.marginal_cost(j)
            self.require_finite(each.where(self.high[j] > 0, marginal, 0.0), "the marginal cost")
            self._ask(j, each.where(marginal > 0, omega * self.average[j] / marginal, self.unit[j]))  # equation 18

    def stand_by(self) -> None:
        self.step()

    def fall_back(self) -> None:
        """The least that it has had is no unit at all. So it asks at random, for less than it has had on average."""
        self._safe = self._safe or [_SAFE_PART * average * bool(self.omega) for average in self.average]
        for j, expected in enumerate(self._safe):
            self._ask(j, expected)

    def ignoring(self, signal: Message) -> Message | None:
        assert isinstance(signal, Omega)
        return Omega(signal.round, (_BOUNDLESS,) * len(signal.values))

    def _ask(self, j: int, expected: Column) -> None:
        each = self.each
        probability = each.minimum(each.maximum(expected, self.low[j]), self.high[j]) / self.unit[j]
        self.share[j] = each.where(self.draws.at(self.round, j) < probability, self.unit[j], 0.0)
