"""The one-bit capacity signal (Alam, Shorten, Wirth and Yu, algorithm 1)."""

from dataclasses import dataclass

from apportion.protocol.messages.message import Message
from apportion.protocol.messages.share import NO_NEWS, Capacity

from .round_unit import RoundUnit


@dataclass(kw_only=True)
class CapacitySignal(RoundUnit):
    """Broadcasts S(k+1) = 1 for each resource whose total exceeded γC in round k, as its server reported.

    S(k+1) determines the shares x(k+2), so each bit is delayed for one round.
    """

    silence_means_zero: bool = False  # if True, as on the wall clock, nothing is sent when all bits are 0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._held = (0,) * self.resources

    def signals(self, readings: list[float | None]) -> list[Message]:
        silence = 0 if self.silence_means_zero else NO_NEWS
        bits, self._held = self._held, tuple([silence if got is None else 1 if got else 0 for got in readings])
        return [Capacity(self.round, bits)] if not self.silence_means_zero or any(bits) else []
