"""The control unit of `one-bit-price`. It runs the agents' price search too, to correct agents that miss bits."""

from collections.abc import Sequence
from dataclasses import dataclass

from apportion.formulas.price_search import REPEATED_BITS, PriceSearch
from apportion.protocol.messages.message import Message
from apportion.protocol.messages.rounds import Turnover
from apportion.protocol.messages.share import BitHistory, SearchState

from .round_unit import RoundUnit


@dataclass(kw_only=True)
class PriceSignal(RoundUnit):
    """Broadcasts each capacity bit without delay, together with the bits of the previous rounds.

    It also runs the agents' `PriceSearch` on those bits. It broadcasts the state of that search every `refresh` rounds,
    and when an agent joins or leaves, so that an agent that has missed too many bits can catch up.
    """

    initial: list[float]
    refresh: int  # rounds between two broadcasts of the search's state
    silence_means_zero: bool = False  # if True, as on the wall clock, a missing reading counts as 0
    limited: Sequence[int] = ()  # the resources that have a limit, and not a capacity

    def __post_init__(self) -> None:
        super().__post_init__()
        self.search = PriceSearch(self.initial, self.limited)
        self._history = (0,) * self.resources  # the newest bit is the lowest
        self._turnover = False
        self._signalled_in = 0

    def hear(self, sender: str, message: Turnover) -> None:
        self._turnover = True

    def signals(self, readings: list[float | None]) -> list[Message]:
        # In lock-step a missing reading is a lost bit, and the previous bit is repeated in its place. Treating it as a
        # change of direction would keep the step from growing.
        silences = [0 if self.silence_means_zero else old & 1 for old in self._history]
        bits = [silence if got is None else int(bool(got)) for got, silence in zip(readings, silences, strict=True)]
        self._history = tuple((old << 1 | bit) % 2**REPEATED_BITS for old, bit in zip(self._history, bits, strict=True))
        turnover = self._turnover or self._signalled_in != self.round - 1  # a round without a signal counts too
        self._turnover, self._signalled_in = False, self.round
        if turnover:
            self.search.loosen()
        self.search.advance(bits)
        signal = BitHistory(self.round, self._history)
        if turnover or self.round % self.refresh == 0:
            return [SearchState(self.round, self.search.state), signal]
        return [signal]
