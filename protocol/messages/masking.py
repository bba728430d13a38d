"""The messages of `masked = true`, and the fixed-point numbers that they carry.

A demand x is sent as two parts that add up to it modulo 2¹²⁸: a random number r to the server's partner, and x − r to
the server. Each part alone is uniformly random.

The numbers have 128 bits so that a float fits with no rounding. With 64, a total that exactly meets the capacity can be
rounded across it, and one changed bit changes the rest of an `aimd` run.
"""

import math
from collections.abc import Iterable

from .message import Message, Plane, Whole, Words

WORD_BYTES = 16

_MODULUS = 1 << 8 * WORD_BYTES
_FRACTION_BITS = 80

MOST_UNITS = 1 << _FRACTION_BITS + 12
"""The most fixed-point units in one agent's demand, which is over 4,000 times the capacity. More is clipped to this."""


class DemandPart(Message, tag=52):
    """One of the two parts of a masked demand: 16 bytes for each resource. A pack sends the sum of its agents'."""

    plane = Plane.USE
    round: Whole
    words: Words


class PartSum(Message, tag=53):
    """The sum of the parts that a server's partner has received. `heard` has a bit for each agent, 1 if it is included.

    An included part is from this round, unless `other_rounds` has a pair of the agent's position and another round.
    """

    plane = Plane.USE
    round: Whole
    words: Words
    heard: Words
    other_rounds: tuple[Whole, ...]


class Unmatched(Message, tag=54):
    """The server lacks its own parts of the agents at these positions, so its partner must leave them out."""

    plane = Plane.UPKEEP
    agents: tuple[Whole, ...]


def unit_for(most: float) -> float:
    """Returns the fixed-point unit for demands of up to `most`. It is a power of 2, so that scaling is exact."""
    return math.ldexp(1.0, math.frexp(most)[1] - _FRACTION_BITS)


def to_words(values: Iterable[int]) -> Words:
    return Words(b"".join([(value % _MODULUS).to_bytes(WORD_BYTES, "little") for value in values]))


def from_words(words: bytes) -> list[int]:
    """Returns the words as signed integers."""
    firsts = range(0, len(words), WORD_BYTES)
    return [int.from_bytes(words[first : first + WORD_BYTES], "little", signed=True) for first in firsts]


def sum_of(parts: Iterable[bytes], resources: int) -> Words:
    return to_words(map(sum, zip([0] * resources, *map(from_words, parts), strict=True)))
