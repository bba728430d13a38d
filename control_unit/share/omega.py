"""The broadcast Ω (Alam, Shorten, Wirth and Yu, algorithm 3)."""

from dataclasses import dataclass

from apportion.protocol.messages.message import LARGEST, Message
from apportion.protocol.messages.share import Omega

from .round_unit import RoundUnit


@dataclass(kw_only=True)
class OmegaSignal(RoundUnit):
    """Lowers Ω while the agents take too much, and raises it while they take too little.

    Ω(k+1) = max(0, Ω(k) − τ·(total − γC)), which is equation 17. Ω(0) is `initial`, τ is `gain`, γ is `margin` and
    C is `capacity`. Ω(k) opens round k+1, so a total takes effect one round late.
    """

    initial: list[float]
    gain: list[float]
    margin: list[float]
    capacity: list[float]

    def __post_init__(self) -> None:
        super().__post_init__()
        self.omega = list(self.initial)

    def signals(self, readings: list[float | None]) -> list[Message]:
        signal = Omega(self.round, tuple(self.omega))
        for j, total in enumerate(readings):
            if total is not None:
                omega = self.omega[j] - self.gain[j] * (total - self.margin[j] * self.capacity[j])  # equation 17
                self.omega[j] = min(max(0.0, omega), LARGEST)
        return [signal]
