"""The one-bit capacity signal (Alam, Shorten, Wirth and Yu, algorithm 1)."""

from dataclasses import dataclass

from apportion.protocol.messages.message import Message
from apportion.protocol.messages.share import NO_NEWS, Capacity

from .round_unit import RoundUnit


@dataclass(kw_only=True)
class CapacitySignal(RoundUnit):
    """The total at round k sets S(k+1), which shapes x(k+2). So each bit is held back for one round."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._held = (0,) * self.resources

    def signals(self, readings: list[float | None]) -> list[Message]:
        silence = NO_NEWS if self.lockstep else 0
        bits, self._held = self._held, tuple([silence if got is None else 1 if got else 0 for got in readings])
        return [Capacity(self.round, bits)] if self.lockstep or any(bits) else []
