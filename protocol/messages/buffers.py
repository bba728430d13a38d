"""The messages of `slot-exchange` and `fixed-slots`."""

from .message import Message, Number, Whole, index_bits


class Estimate(Message, tag=25):
    """How much the server's loss probability would rise with one slot fewer, and fall with one more."""

    slots: Whole
    rise: Number
    fall: Number


class Allot(Message, tag=26):
    """The number of slots that the server must hold. The server ignores it if it has seen a later `version`."""

    version: Whole
    slots: Whole

    def information_bits(self, *, broadcast: bool) -> int:
        return index_bits(self.slots)


class Holding(Message, tag=27):
    """Confirms that the server holds the number of slots in the `allot` of that `version`."""

    version: Whole

    def information_bits(self, *, broadcast: bool) -> int:
        return 1
