"""The messages of `slot-exchange` and `fixed-slots`."""

from .message import Message, Number, Whole, index_bits


class Estimate(Message, tag=25):
    """How the server's loss probability would rise with one slot fewer, and fall with one more."""

    slots: Whole
    rise: Number
    fall: Number


class Allot(Message, tag=26):
    """The slots that the server is to hold, unless it has seen a later version."""

    version: Whole
    slots: Whole

    def information_bits(self, *, broadcast: bool) -> int:
        return index_bits(self.slots)


class Holding(Message, tag=27):
    """The server now holds what that version allots."""

    version: Whole

    def information_bits(self, *, broadcast: bool) -> int:
        return 1
