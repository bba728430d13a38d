"""The messages and the contract of a quota that outside programs share. Time is in rounds."""

from dataclasses import dataclass

from .contract import Clause, Kind
from .messages import BITS_PER_NUMBER, Capacity, Leave, Message, Plane

ROOM, OVERDRAWN, SATED = range(3)
"""A server's word on a resource. `SATED` is room that nobody would take at a higher price."""


@dataclass(slots=True)
class Bid(Message):
    """The rate that the agent would take of each of the server's resources, and 1 where a higher price raises it."""

    kind, code, plane = "bid", 30, Plane.USE
    number: int
    amounts: tuple[float, ...]
    hungry: tuple[int, ...]


@dataclass(slots=True)
class Grant(Message):
    """For each of the server's resources, 1 if the total fits with the agent's bid of that number in it."""

    kind, code, plane = "grant", 31, Plane.SIGNAL
    number: int
    fits: tuple[int, ...]

    def information_bits(self, *, broadcast: bool) -> int:
        return len(self.fits)


@dataclass(slots=True)
class Price(Message):
    """For each resource: bid the rate at which your marginal cost is this."""

    kind, code, plane = "price", 32, Plane.SIGNAL
    prices: tuple[float, ...]

    def information_bits(self, *, broadcast: bool) -> int:
        return BITS_PER_NUMBER * len(self.prices)


QUOTA_CONTRACT = frozenset(
    {
        Clause(Kind.AGENT, Bid, Kind.SERVER),
        Clause(Kind.AGENT, Leave, Kind.SERVER),
        Clause(Kind.SERVER, Grant, Kind.AGENT),
        Clause(Kind.SERVER, Capacity, Kind.CONTROL_UNIT),
        Clause(Kind.CONTROL_UNIT, Price, Kind.AGENT),
    }
)
