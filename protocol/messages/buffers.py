"""The messages of `slot-exchange` and `fixed-slots`."""

from .message import BITS_PER_NUMBER, Message, Number, Plane, Whole, index_bits


class Estimate(Message, tag=25):
    """How the server's loss probability would rise with one slot fewer, and fall with one more."""

    kind, plane = "estimate", Plane.SIGNAL
    slots: Whole
    rise: Number
    fall: Number

    def information_bits(self, *, broadcast: bool) -> int:
        return 2 * BITS_PER_NUMBER + index_bits(self.slots)


class Allot(Message, tag=26):
    """The slots that the server is to hold, unless it has seen a later version."""

    kind, plane = "allot", Plane.SIGNAL
    version: Whole
    slots: Whole

    def information_bits(self, *, broadcast: bool) -> int:
        return index_bits(self.slots)


class Holding(Message, tag=27):
    """The server now holds what that version allots."""

    kind, plane = "holding", Plane.SIGNAL
    version: Whole

    def information_bits(self, *, broadcast: bool) -> int:
        return 1
