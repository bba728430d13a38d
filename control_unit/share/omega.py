"""The broadcast Ω (Alam, Shorten, Wirth and Yu, algorithm 3)."""

from dataclasses import dataclass

from apportion.protocol.messages.message import LARGEST, Message
from apportion.protocol.messages.share import Omega

from .round_unit import RoundUnit


@dataclass(kw_only=True)
class OmegaSignal(RoundUnit):
    """`initial` is Ω(0), `gain` τ and `target` γC. Ω(k) opens round k+1, so a total acts one round late."""

    initial: list[float]
    gain: list[float]
    target: list[float]

    def __post_init__(self) -> None:
        super().__post_init__()
        self.omega = list(self.initial)

    def signals(self, readings: list[float | None]) -> list[Message]:
        signal = Omega(self.round, tuple(self.omega))
        for j, total in enumerate(readings):
            if total is not None:
                omega = self.omega[j] - self.gain[j] * (total - self.target[j])  # equation 17
                self.omega[j] = min(max(0.0, omega), LARGEST)
        return [signal]
