"""What a message is, and those of the share and flow problems.

Each is declared once. Its encoding, its checks and its count of bits follow from the declaration.
"""

from enum import StrEnum
from typing import Annotated, ClassVar, NewType, Self

from msgspec import Meta, Struct

BITS_PER_NUMBER = 64
NO_NEWS = 2

LARGEST = 1e150
"""Of a number's size in a message, so that a product of two is still finite."""

Whole = Annotated[int, Meta(ge=0, le=2**63 - 1)]
Number = Annotated[float, Meta(ge=-LARGEST, le=LARGEST)]
Amounts = NewType("Amounts", bytes)
"""Finite little-endian float64 values, back to back."""


def index_bits(*indices: int) -> int:
    """What whole numbers count as information: each one's length in binary."""
    return sum([index.bit_length() or 1 for index in indices])


class Plane(StrEnum):
    SIGNAL = "signal"  # what the papers count
    USE = "use"  # what a factory or a grid would meter physically
    UPKEEP = "upkeep"  # says nothing about the problem


class Message(Struct, array_like=True, forbid_unknown_fields=True, gc=False):
    """Its `tag` is the code that stands for `kind` on the wire."""

    kind: ClassVar[str]
    plane: ClassVar[Plane]

    def information_bits(self, *, broadcast: bool) -> int:
        """The papers' count for sending this once, however many hear it."""
        return 0

    def of_one(self, agents: int) -> Self:
        """What one agent would have sent, had it not been packed with `agents - 1` others."""
        return self


def code_of(declaration: type[Message]) -> int:
    code = declaration.__struct_config__.tag
    if not isinstance(code, int):
        raise TypeError(f"{declaration.__qualname__} needs a code, as in `class Tick(Message, tag=3)`")
    return code


class Hello(Message, tag=0):
    """Opens each link, so that a listener knows that it can reach the caller."""

    kind, plane = "hello", Plane.UPKEEP


class Join(Message, tag=1):
    """The agent will take part from this round on, and is not to be waited for until then."""

    kind, plane = "join", Plane.UPKEEP
    round: Whole


class Leave(Message, tag=2):
    """The agent takes nothing in this round or any later one."""

    kind, plane = "leave", Plane.UPKEEP
    round: Whole


class Tick(Message, tag=3):
    """The sender has taken its turn in this round, with nothing to say. The control unit's turn opens a round."""

    kind, plane = "tick", Plane.UPKEEP
    round: Whole


class Turnover(Message, tag=4):
    """Some agent came or went in this round."""

    kind, plane = "turnover", Plane.UPKEEP
    round: Whole


class Demand(Message, tag=5):
    """What the sender takes of the server's resources in this round. A pack sends one row for each agent."""

    kind, plane = "demand", Plane.USE
    round: Whole
    amounts: Amounts

    def of_one(self, agents: int) -> Self:
        return type(self)(self.round, Amounts(self.amounts[: len(self.amounts) // agents]))


class Job(Message, tag=6):
    """A piece of work, with the servers that follow the receiver and the time that it has waited so far."""

    kind, plane = "job", Plane.USE
    agent: str
    number: Whole
    onward: tuple[str, ...]
    waited: Number


class Capacity(Message, tag=7):
    """For each resource, 1 if it was overdrawn. Higher bits may repeat the signals of the rounds before.

    Where they do not, 2 (`NO_NEWS`) stands for a resource whose bit was lost.
    """

    kind, plane = "capacity", Plane.SIGNAL
    round: Whole
    bits: tuple[Whole, ...]

    def information_bits(self, *, broadcast: bool) -> int:
        # The control unit only passes a server's bit on, so the bit counts once, where the agents hear it.
        return len(self.bits) if broadcast else 0


class Load(Message, tag=8):
    """The total taken of each of the server's resources."""

    kind, plane = "load", Plane.SIGNAL
    round: Whole
    totals: tuple[Number, ...]

    def information_bits(self, *, broadcast: bool) -> int:
        return BITS_PER_NUMBER * len(self.totals)


class Omega(Message, tag=9):
    """Ω for each resource. In a price search: each resource's level, then each one's last move."""

    kind, plane = "omega", Plane.SIGNAL
    round: Whole
    values: tuple[Number, ...]

    def information_bits(self, *, broadcast: bool) -> int:
        return BITS_PER_NUMBER * len(self.values)


class Delay(Message, tag=10):
    """The job is done, and waited this long in queues."""

    kind, plane = "delay", Plane.SIGNAL
    number: Whole
    waited: Number

    def information_bits(self, *, broadcast: bool) -> int:
        return BITS_PER_NUMBER


class Arrival(Message, tag=24):
    """A job, with the time at which it was due. The server goes by that, so that late timers do not bunch jobs."""

    kind, plane = "arrival", Plane.USE
    at: Number
