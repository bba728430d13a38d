"""The messages of `sampling` and `migration`."""

from .message import BITS_PER_NUMBER, Message, Number, Plane, Whole, index_bits

NONE, RESERVED, SETTLED = range(3)
"""An agent's standing at a server: it has no place there, a place is held for it, or it is placed there."""


class Utility(Message, tag=11):
    """The agent's utility, which a server needs to divide its resources. `_0`, `_1`, … are the coefficients."""

    formula: str
    coefficients: tuple[Number, ...]


class Introduce(Message, tag=12):
    """The server lacks the agent's utility, and asks for it."""

    plane = Plane.UPKEEP


class Trial(Message, tag=13):
    """The agents that each sample places on this server, for the samples from `first` on.

    `guests` has the agents' positions for one sample after another, and `sizes` says how many belong to each sample.
    """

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
    """The positions of the agents that the best sample places on this server."""

    guests: tuple[Whole, ...]


class Housed(Message, tag=16):
    """The server has carried out the `award`. An agent that receives this is placed on the sender."""

    plane = Plane.USE


class Ask(Message, tag=17):
    """Asks how much the agent would add to the server's total utility. `sweep` is the agent's round."""

    sweep: Whole

    def information_bits(self, *, broadcast: bool) -> int:
        return 0


class Quote(Message, tag=18):
    """Answers an `ask`. `gain` is the server's total utility with the agent, minus that without it.

    `standing` is 0 if the agent has no place on the server, 1 if it has reserved one, and 2 if it has settled there.
    """

    sweep: Whole
    gain: Number
    standing: Whole

    def information_bits(self, *, broadcast: bool) -> int:
        return BITS_PER_NUMBER + index_bits(SETTLED)


class Claim(Message, tag=19):
    """Sets the agent's `standing` at the server, unless the server has seen a claim with a higher `number`.

    The server refuses a reservation if the agent would add less than `gain`.
    """

    number: Whole
    standing: Whole
    gain: Number

    def information_bits(self, *, broadcast: bool) -> int:
        return index_bits(SETTLED) + BITS_PER_NUMBER * (self.standing == RESERVED)


class Receipt(Message, tag=20):
    """The agent's `standing` after the claim with this `number`. A settled agent also gets the server's neighbours."""

    number: Whole
    standing: Whole
    neighbours: tuple[Whole, ...]

    def information_bits(self, *, broadcast: bool) -> int:
        return index_bits(SETTLED, *self.neighbours)
