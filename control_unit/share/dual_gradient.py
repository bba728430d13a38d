"""The control unit of the dual gradient method."""

from collections.abc import Sequence
from dataclasses import dataclass

from apportion.protocol.messages.message import LARGEST, Message
from apportion.protocol.messages.share import Prices

from .round_unit import RoundUnit


@dataclass(kw_only=True)
class PriceGradient(RoundUnit):
    """Moves each price in proportion to the imbalance, which is the gradient of the dual function.

    p ← p + α·(C − total), and under a limit p stays at 0 or below. p starts at `initial`, α is `step` and C `capacity`.
    """

    initial: list[float]
    step: list[float]
    capacity: list[float]
    limited: Sequence[int] = ()  # the resources that have a limit, and not a capacity

    def __post_init__(self) -> None:
        super().__post_init__()
        self.prices = list(self.initial)

    def signals(self, readings: list[float | None]) -> list[Message]:
        for j, total in enumerate(readings):
            # The total of round 0 is ignored, because the agents had not received a price yet.
            imbalance = 0.0 if total is None or self.round == 1 else self.capacity[j] - total
            highest = 0.0 if j in self.limited else LARGEST
            self.prices[j] = max(min(self.prices[j] + self.step[j] * imbalance, highest), -LARGEST)
        return [Prices(self.round, tuple(self.prices))]
