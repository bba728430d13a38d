"""An agent of the dual gradient method, also called dual ascent or dual decomposition."""

from dataclasses import dataclass

from apportion.protocol.messages.share import Prices

from .price_response import PriceResponse, inflated
from .round_agent import RoundAgent


@dataclass(kw_only=True)
class DualGradient(RoundAgent):
    """Takes the share that is best at the latest price.

    x = argmin f(x) − p·x within the bounds, where x is `share`, f is `cost` and p is the broadcast price.
    """

    signal = Prices

    initial: list[float]
    ceiling: list[float]  # replaces a missing `max`, without which a linear cost has no best share

    def __post_init__(self) -> None:
        super().__post_init__()
        self._response = PriceResponse(self, self.initial, self.ceiling)
        self.prices: tuple[float, ...] = ()
        self._answered: tuple[float, ...] = ()  # the prices at which `_best` was computed
        self._best = self.share  # the best share at those prices

    def hear(self, signal: Prices) -> None:
        self.require_length(signal.values)
        self.prices = signal.values

    def step(self) -> None:
        if self.prices != self._answered:
            self._answered, self._best = self.prices, self._response.at(self.prices, self.share)
        if self.prices:
            self.share = list(self._best)

    def ignoring(self, signal: Prices) -> Prices:
        return Prices(signal.round, inflated(signal.values))
