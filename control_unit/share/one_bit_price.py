"""The capacity bit for a price search. The control unit mirrors the search, to set right agents that lose track."""

from dataclasses import dataclass

from apportion.formulas.price_search import REPEATED_BITS, PriceSearch
from apportion.protocol.messages.message import Message
from apportion.protocol.messages.rounds import Turnover
from apportion.protocol.messages.share import Capacity, Omega
from apportion.protocol.roles.role import Effects

from .round_unit import RoundUnit


@dataclass(kw_only=True)
class PriceSignal(RoundUnit):
    initial: list[float]
    refresh: int  # rounds between two broadcasts of the search's state

    def __post_init__(self) -> None:
        super().__post_init__()
        self.search = PriceSearch(self.initial)
        self._history = (0,) * self.resources  # the newest bit is the lowest
        self._turnover = False

    def receive(self, now: float, sender: str, message: Message) -> Effects:
        if isinstance(message, Turnover):
            self._turnover = True
            return ()
        return super().receive(now, sender, message)

    def signals(self, readings: list[float | None]) -> list[Message]:
        # In lock-step silence is a lost bit. Taking it for a flip would keep the step from growing, so it repeats.
        silences = [old & 1 if self.lockstep else 0 for old in self._history]
        bits = [silence if got is None else int(bool(got)) for got, silence in zip(readings, silences, strict=True)]
        self._history = tuple((old << 1 | bit) % 2**REPEATED_BITS for old, bit in zip(self._history, bits, strict=True))
        turnover, self._turnover = self._turnover or self.signalled_in != self.round - 1, False  # or a break in service
        if turnover:
            self.search.loosen()
        self.search.advance(bits)
        signal = Capacity(self.round, self._history)
        if turnover or self.round % self.refresh == 0:
            return [Omega(self.round, self.search.state), signal]
        return [signal]
