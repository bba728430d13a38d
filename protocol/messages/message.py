"""What a message is. Each is declared once, and its encoding, its checks and its count of bits follow from that."""

import re
from enum import StrEnum
from typing import Annotated, Any, ClassVar, NewType, Self

from msgspec import Meta, Struct

BITS_PER_NUMBER = 64

LARGEST = 1e150
"""Of a number's size in a message, so that a product of two is still finite."""

Whole = Annotated[int, Meta(ge=0, le=2**63 - 1)]
"""The type of a message's field that holds an integer from 0 to 2⁶³ − 1."""
Number = Annotated[float, Meta(ge=-LARGEST, le=LARGEST)]
"""The type of a message's field that holds a float between −10¹⁵⁰ and 10¹⁵⁰."""
Amounts = NewType("Amounts", bytes)
"""Finite little-endian float64 values, back to back."""
Words = NewType("Words", bytes)
"""Bytes whose meaning the message's own declaration gives."""


def index_bits(*indices: int) -> int:
    """What whole numbers count as information: each one's length in binary."""
    return sum([index.bit_length() or 1 for index in indices])


class Plane(StrEnum):
    """What a message is for. The three kinds of traffic are reported apart."""

    SIGNAL = "signal"  # what the papers count
    USE = "use"  # what a factory or a grid would meter physically
    UPKEEP = "upkeep"  # says nothing about the problem


class Message(Struct, array_like=True, forbid_unknown_fields=True, gc=False):
    """What one role tells another. Declare one with a code, which stands for it on the wire, and with its fields:

        class Price(Message, tag=100):
            round: Whole
            prices: tuple[Number, ...]

    `kind` is its name in results, by default that of the class. `plane` is how its traffic is reported.
    """

    kind: ClassVar[str]
    plane: ClassVar[Plane] = Plane.SIGNAL

    def __init_subclass__(cls) -> None:
        cls.kind = vars(cls).get("kind", re.sub("(?<=[a-z])(?=[A-Z])", "_", cls.__name__).lower())

    def information_bits(self, *, broadcast: bool) -> int:
        """The papers' count for sending this signal once, however many hear it.

        A number has 64 bits, a whole number its length in binary, and text 8 bits a byte. The field `round` only says
        which round is meant, and counts nothing. Nor does a message that is not a signal.
        """
        counted = self.__struct_fields__ if self.plane is Plane.SIGNAL else ()
        return sum([_bits(getattr(self, name)) for name in counted if name != "round"])

    def of_one(self, agents: int) -> Self:
        """What one agent would have sent, had it not been packed with `agents - 1` others."""
        return self


def _bits(value: Any) -> int:
    if isinstance(value, tuple):
        return len(value) * BITS_PER_NUMBER if value and type(value[0]) is float else sum(map(_bits, value))
    if isinstance(value, str | bytes):
        return 8 * len(value.encode() if isinstance(value, str) else value)
    return index_bits(value) if isinstance(value, int) else BITS_PER_NUMBER


def code_of(declaration: type[Message]) -> int:
    code = declaration.__struct_config__.tag
    if not isinstance(code, int):
        raise TypeError(
            f"{declaration.__qualname__} needs a code, as in `class {declaration.__name__}(Message, tag=100)`"
        )
    return code


class Hello(Message, tag=0):
    """Opens each link, so that a listener knows that it can reach the caller."""

    kind = "hello"
    plane = Plane.UPKEEP
