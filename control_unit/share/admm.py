"""The control unit of `admm`, which only passes the servers' prices on."""

from dataclasses import dataclass

from apportion.protocol.messages.message import Message
from apportion.protocol.messages.share import SumPrices

from .round_unit import RoundUnit


@dataclass(kw_only=True)
class PriceRelay(RoundUnit):
    """Combines the servers' prices into one broadcast. If a server's message was lost, its last prices are repeated."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._prices = [0.0] * self.resources
        self._latest = SumPrices(0, (), (), ())  # there are weighted sums only if there is a single server

    def note_reading(self, sender: str, reading: SumPrices) -> None:
        self._latest = reading

    def signals(self, readings: list[float | None]) -> list[Message]:
        self._prices = [old if new is None else new for old, new in zip(self._prices, readings, strict=True)]
        return [SumPrices(self.round, self._latest.sums, self._latest.sum_prices, tuple(self._prices))]
