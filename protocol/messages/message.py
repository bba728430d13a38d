"""What a message is. Each is declared once, and its encoding, its checks and its count of bits follow from that."""

from enum import StrEnum
from typing import Annotated, ClassVar, NewType, Self

from msgspec import Meta, Struct

BITS_PER_NUMBER = 64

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
