"""The messages of `sampling` and `migration`."""

from .message import BITS_PER_NUMBER, Message, Number, Plane, Whole, index_bits

NONE, RESERVED, SETTLED = range(3)
"""An agent's standing at a server: it has no place there, a place is held for it, or it lives there."""


class Utility(Message, tag=11):
    """The agent's utility, which a server needs to divide its resources. `_0`, `_1`, … are the coefficients."""

    formula: str
    coefficients: tuple[Number, ...]


class Introduce(Message, tag=12):
    """The server lacks the agent's utility, and asks for it."""

    plane = Plane.UPKEEP


class Trial(Message, tag=13):
    """The server's guests in the samples from `first` on: `sizes` cuts `guests`, which are agents' positions."""

    first: Whole
    sizes: tuple[Whole, ...]
    guests: tuple[Whole, ...]

    def information_bits(self, *, broadcast: bool) -> int:
        return index_bits(*self.sizes, *self.guests)


class Totals(Message, tag=14):
    """The summed utility of the server's guests in each sample of a trial."""

    first: Whole
    utilities: tuple[Number, ...]

    def information_bits(self, *, broadcast: bool) -> int:
        return BITS_PER_NUMBER * len(self.utilities)


class Award(Message, tag=15):
    """The server's guests in the best sample."""

    guests: tuple[Whole, ...]


class Housed(Message, tag=16):
    """The award has been carried out. To an agent: it lives on the sender."""

    plane = Plane.USE


class Ask(Message, tag=17):
    """What would the agent add to the server's utility?"""

    sweep: Whole

    def information_bits(self, *, broadcast: bool) -> int:
        return 0


class Quote(Message, tag=18):
    """The server's utility with the agent, less that without it, and the agent's standing there."""

    sweep: Whole
    gain: Number
    standing: Whole

    def information_bits(self, *, broadcast: bool) -> int:
        return BITS_PER_NUMBER + index_bits(SETTLED)


class Claim(Message, tag=19):
    """Sets the agent's standing, unless the server has seen a later claim. To reserve, the `gain` must still hold."""

    number: Whole
    standing: Whole
    gain: Number

    def information_bits(self, *, broadcast: bool) -> int:
        return index_bits(SETTLED) + BITS_PER_NUMBER * (self.standing == RESERVED)


class Receipt(Message, tag=20):
    """The agent's standing after that claim. One that has settled learns the server's neighbours."""

    number: Whole
    standing: Whole
    neighbours: tuple[Whole, ...]

    def information_bits(self, *, broadcast: bool) -> int:
        return index_bits(SETTLED, *self.neighbours)
