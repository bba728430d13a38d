"""The messages of `sampling` and `migration`."""

from dataclasses import dataclass

from .messages import BITS_PER_NUMBER, Message, Plane, index_bits

NONE, RESERVED, SETTLED = range(3)
"""An agent's standing at a server: it has no place there, a place is held for it, or it lives there."""


@dataclass(slots=True)
class Utility(Message):
    """The agent's utility, which a server needs to divide its resources. `_0`, `_1`, … are the coefficients."""

    kind, code, plane = "utility", 11, Plane.SIGNAL
    formula: str
    coefficients: tuple[float, ...]

    def information_bits(self, *, broadcast: bool) -> int:
        return 8 * len(self.formula.encode()) + BITS_PER_NUMBER * len(self.coefficients)


@dataclass(slots=True)
class Introduce(Message):
    """The server lacks the agent's utility, and asks for it."""

    kind, code, plane = "introduce", 12, Plane.UPKEEP


@dataclass(slots=True)
class Trial(Message):
    """The server's guests in the samples from `first` on: `sizes` cuts `guests`, which are agents' positions."""

    kind, code, plane = "trial", 13, Plane.SIGNAL
    first: int
    sizes: tuple[int, ...]
    guests: tuple[int, ...]

    def information_bits(self, *, broadcast: bool) -> int:
        return index_bits(*self.sizes, *self.guests)


@dataclass(slots=True)
class Totals(Message):
    """The summed utility of the server's guests in each sample of a trial."""

    kind, code, plane = "totals", 14, Plane.SIGNAL
    first: int
    utilities: tuple[float, ...]

    def information_bits(self, *, broadcast: bool) -> int:
        return BITS_PER_NUMBER * len(self.utilities)


@dataclass(slots=True)
class Award(Message):
    """The server's guests in the best sample."""

    kind, code, plane = "award", 15, Plane.SIGNAL
    guests: tuple[int, ...]

    def information_bits(self, *, broadcast: bool) -> int:
        return index_bits(*self.guests)


@dataclass(slots=True)
class Housed(Message):
    """The award has been carried out. To an agent: it lives on the sender."""

    kind, code, plane = "housed", 16, Plane.USE


@dataclass(slots=True)
class Ask(Message):
    """What would the agent add to the server's utility?"""

    kind, code, plane = "ask", 17, Plane.SIGNAL
    sweep: int


@dataclass(slots=True)
class Quote(Message):
    """The server's utility with the agent, less that without it, and the agent's standing there."""

    kind, code, plane = "quote", 18, Plane.SIGNAL
    sweep: int
    gain: float
    standing: int

    def information_bits(self, *, broadcast: bool) -> int:
        return BITS_PER_NUMBER + index_bits(SETTLED)


@dataclass(slots=True)
class Claim(Message):
    """Sets the agent's standing, unless the server has seen a later claim. To reserve, the `gain` must still hold."""

    kind, code, plane = "claim", 19, Plane.SIGNAL
    number: int
    standing: int
    gain: float

    def information_bits(self, *, broadcast: bool) -> int:
        return index_bits(SETTLED) + BITS_PER_NUMBER * (self.standing == RESERVED)


@dataclass(slots=True)
class Receipt(Message):
    """The agent's standing after that claim. One that has settled learns the server's neighbours."""

    kind, code, plane = "receipt", 20, Plane.SIGNAL
    number: int
    standing: int
    neighbours: tuple[int, ...]

    def information_bits(self, *, broadcast: bool) -> int:
        return index_bits(SETTLED, *self.neighbours)
