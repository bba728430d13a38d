"""The messages of `masked = true`, and the fixed-point numbers that they carry.

A demand x is sent as two parts that add up to it modulo 2¹²⁸: a random number r to the server's partner, and x − r to
the server. Each part alone is uniformly random.

The numbers have 128 bits so that a float fits with no rounding. With 64, a total that just meets the capacity can round
to its other side, and one changed bit sends `aimd` down another path.
"""

import math
from collections.abc import Iterable

from .message import Message, Plane, Whole, Words

WORD_BYTES = 16

_MODULUS = 1 << 8 * WORD_BYTES
_FRACTION_BITS = 80

MOST_UNITS = 1 << _FRACTION_BITS + 12
"""Of one agent's demand. That is over 4,000 times the capacity, and a greater demand counts as this much."""


class DemandPart(Message, tag=52):
    """One of the two parts of a masked demand: 16 bytes for each resource. A pack sends the sum of its agents'."""

    plane = Plane.USE
    round: Whole
    words: Words


class PartSum(Message, tag=53):
    """A partner's sum of the parts that it has, with a bit in `heard` for each agent whose part is among them.

    Such a part is of this round, unless `other_rounds` has a pair of that agent's position and the part's round.
    """

    plane = Plane.USE
    round: Whole
    words: Words
    heard: Words
    other_rounds: tuple[Whole, ...]


class Unmatched(Message, tag=54):
    """The server lacks its own parts of the agents at these positions, so its partner is to leave theirs out."""

    plane = Plane.UPKEEP
    agents: tuple[Whole, ...]


def unit_for(most: float) -> float:
    """What 1 stands for, where one agent could hold `most`. It is a power of 2, so that scaling rounds nothing."""
    return math.ldexp(1.0, math.frexp(most)[1] - _FRACTION_BITS)


def to_words(values: Iterable[int]) -> Words:
    return Words(b"".join([(value % _MODULUS).to_bytes(WORD_BYTES, "little") for value in values]))


def from_words(words: bytes) -> list[int]:
    """As numbers with a sign."""
    firsts = range(0, len(words), WORD_BYTES)
    return [int.from_bytes(words[first : first + WORD_BYTES], "little", signed=True) for first in firsts]


def sum_of(parts: Iterable[bytes], resources: int) -> Words:
    return to_words(map(sum, zip([0] * resources, *map(from_words, parts), strict=True)))
