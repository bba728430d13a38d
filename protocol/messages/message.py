"""The base class of messages. A message's encoding, checks and count of bits all follow from its declaration."""

import re
from enum import StrEnum
from typing import Annotated, Any, ClassVar, NewType, Self

from msgspec import Meta, Struct

BITS_PER_NUMBER = 64

LARGEST = 1e150
"""The largest magnitude of a number in a message. The product of two such numbers is still finite."""

Whole = Annotated[int, Meta(ge=0, le=2**63 - 1)]
"""The type of a message's field that holds an integer from 0 to 2⁶³ − 1."""
Number = Annotated[float, Meta(ge=-LARGEST, le=LARGEST)]
"""The type of a message's field that holds a float between −10¹⁵⁰ and 10¹⁵⁰."""
Amounts = NewType("Amounts", bytes)
"""The type of a field that holds finite little-endian float64 values, with nothing between them."""
Words = NewType("Words", bytes)
"""The type of a field that holds raw bytes. The message's docstring says what they mean."""


def index_bits(*indices: int) -> int:
    """Returns the bits of information in these whole numbers: the sum of their lengths in binary."""
    return sum([index.bit_length() or 1 for index in indices])


class Plane(StrEnum):
    """The purpose of a message. Traffic is reported separately for each plane."""

    SIGNAL = "signal"  # the algorithm's information, which is what the papers count
    USE = "use"  # demands and jobs, which a factory or a grid would measure physically
    UPKEEP = "upkeep"  # keeps the run going, and says nothing about the problem


class Message(Struct, array_like=True, forbid_unknown_fields=True, gc=False):
    """The base class of the messages that roles send to each other.

    To declare a message, subclass this with a `tag`, which is the integer code that identifies the message on the wire.
    Each field has the type `Whole`, `Number` or `str`, or is a tuple of one of them:

        class Price(Message, tag=100):
            round: Whole
            prices: tuple[Number, ...]

    A subclass may also set two class attributes:

    - `kind` is the message's name in results. By default it is the class's name in snake case.
    - `plane` says whether its traffic is reported as signal, use or upkeep. The default is signal.
    """

    kind: ClassVar[str]
    plane: ClassVar[Plane] = Plane.SIGNAL

    def __init_subclass__(cls) -> None:
        cls.kind = vars(cls).get("kind", re.sub("(?<=[a-z])(?=[A-Z])", "_", cls.__name__).lower())

    def information_bits(self, *, broadcast: bool) -> int:
        """Returns the bits of information in this message, as the papers count them: once, however many receive it.

        A `Number` counts as 64 bits, a `Whole` as its length in binary, and text as 8 bits for each byte. A field named
        `round` is not counted, and a message that is not a signal counts as 0. `broadcast` says whether the message is
        being broadcast, for a subclass whose count depends on that.
        """
        counted = self.__struct_fields__ if self.plane is Plane.SIGNAL else ()
        return sum([_bits(getattr(self, name)) for name in counted if name != "round"])

    def of_one(self, agents: int) -> Self:
        """Given a message from a pack of `agents` agents, returns the one that a single agent would have sent."""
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
    """The first message on each link. It tells a listener that the caller is connected."""

    kind = "hello"
    plane = Plane.UPKEEP
