"""The messages of `slot-exchange` and `fixed-slots`."""

from dataclasses import dataclass

from .messages import BITS_PER_NUMBER, Message, Plane, index_bits


@dataclass(slots=True)
class Estimate(Message):
    """How the server's loss probability would rise with one slot fewer, and fall with one more."""

    kind, code, plane = "estimate", 25, Plane.SIGNAL
    slots: int
    rise: float
    fall: float

    def information_bits(self, *, broadcast: bool) -> int:
        return 2 * BITS_PER_NUMBER + index_bits(self.slots)


@dataclass(slots=True)
class Allot(Message):
    """The slots that the server is to hold, unless it has seen a later version."""

    kind, code, plane = "allot", 26, Plane.SIGNAL
    version: int
    slots: int

    def information_bits(self, *, broadcast: bool) -> int:
        return index_bits(self.slots)


@dataclass(slots=True)
class Holding(Message):
    """The server now holds what that version allots."""

    kind, code, plane = "holding", 27, Plane.SIGNAL
    version: int

    def information_bits(self, *, broadcast: bool) -> int:
        return 1
