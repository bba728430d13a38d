"""Every message, declared once. Its encoding, its checks and its count of bits follow from the declaration."""

from dataclasses import dataclass
from enum import StrEnum
from typing import ClassVar, NewType, Self

BITS_PER_NUMBER = 64
NO_NEWS = 2

Amounts = NewType("Amounts", bytes)
"""Finite little-endian float64 values, back to back."""


def index_bits(*indices: int) -> int:
    """What whole numbers count as information: each one's length in binary."""
    return sum([index.bit_length() or 1 for index in indices])


class Plane(StrEnum):
    SIGNAL = "signal"  # what the papers count
    USE = "use"  # what a factory or a grid would meter physically
    UPKEEP = "upkeep"  # says nothing about the problem


@dataclass(slots=True)
class Message:
    kind: ClassVar[str]
    code: ClassVar[int]  # stands for `kind` on the wire
    plane: ClassVar[Plane]

    def information_bits(self, *, broadcast: bool) -> int:
        """The papers' count for sending this once, however many hear it."""
        return 0

    def of_one(self, agents: int) -> Self:
        """What one agent would have sent, had it not been packed with `agents - 1` others."""
        return self


@dataclass(slots=True)
class Hello(Message):
    """Opens each link, so that a listener knows that it can reach the caller."""

    kind, code, plane = "hello", 0, Plane.UPKEEP


@dataclass(slots=True)
class Join(Message):
    """The agent will take part from this round on, and is not to be waited for until then."""

    kind, code, plane = "join", 1, Plane.UPKEEP
    round: int


@dataclass(slots=True)
class Leave(Message):
    """The agent takes nothing in this round or any later one."""

    kind, code, plane = "leave", 2, Plane.UPKEEP
    round: int


@dataclass(slots=True)
class Tick(Message):
    """The sender has taken its turn in this round, with nothing to say. The control unit's turn opens a round."""

    kind, code, plane = "tick", 3, Plane.UPKEEP
    round: int


@dataclass(slots=True)
class Turnover(Message):
    """Some agent came or went in this round."""

    kind, code, plane = "turnover", 4, Plane.UPKEEP
    round: int


@dataclass(slots=True)
class Demand(Message):
    """What the sender takes of the server's resources in this round. A pack sends one row for each agent."""

    kind, code, plane = "demand", 5, Plane.USE
    round: int
    amounts: Amounts

    def of_one(self, agents: int) -> Self:
        return type(self)(self.round, Amounts(self.amounts[: len(self.amounts) // agents]))


@dataclass(slots=True)
class Job(Message):
    """A piece of work, with the servers that follow the receiver and the time that it has waited so far."""

    kind, code, plane = "job", 6, Plane.USE
    agent: str
    number: int
    onward: tuple[str, ...]
    waited: float


@dataclass(slots=True)
class Capacity(Message):
    """For each resource, 1 if it was overdrawn. Higher bits may repeat the signals of the rounds before.

    Where they do not, `NO_NEWS` stands for a resource whose bit was lost.
    """

    kind, code, plane = "capacity", 7, Plane.SIGNAL
    round: int
    bits: tuple[int, ...]

    def information_bits(self, *, broadcast: bool) -> int:
        # The control unit only passes a server's bit on, so the bit counts once, where the agents hear it.
        return len(self.bits) if broadcast else 0


@dataclass(slots=True)
class Load(Message):
    """The total taken of each of the server's resources."""

    kind, code, plane = "load", 8, Plane.SIGNAL
    round: int
    totals: tuple[float, ...]

    def information_bits(self, *, broadcast: bool) -> int:
        return BITS_PER_NUMBER * len(self.totals)


@dataclass(slots=True)
class Omega(Message):
    """Ω for each resource. In a price search: each resource's level, then each one's last move."""

    kind, code, plane = "omega", 9, Plane.SIGNAL
    round: int
    values: tuple[float, ...]

    def information_bits(self, *, broadcast: bool) -> int:
        return BITS_PER_NUMBER * len(self.values)


@dataclass(slots=True)
class Delay(Message):
    """The job is done, and waited this long in queues."""

    kind, code, plane = "delay", 10, Plane.SIGNAL
    number: int
    waited: float

    def information_bits(self, *, broadcast: bool) -> int:
        return BITS_PER_NUMBER


@dataclass(slots=True)
class Arrival(Message):
    """A job, with the time at which it was due. The server goes by that, so that late timers do not bunch jobs."""

    kind, code, plane = "arrival", 24, Plane.USE
    at: float
