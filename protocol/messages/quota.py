"""The messages and the contract of a quota that outside programs share. Time is in rounds."""

from .contract import AllowedMessage, Kind
from .message import Message, Number, Plane, Whole
from .rounds import Leave

ROOM, OVERDRAWN, SATED = range(3)
"""A server's word on a resource. `SATED` is room that nobody would take at a higher price."""


class Bid(Message, tag=30):
    """The rate that the agent would take of each of the server's resources, and 1 where a higher price raises it."""

    plane = Plane.USE
    number: Whole
    amounts: tuple[Number, ...]
    hungry: tuple[Whole, ...]


class Grant(Message, tag=31):
    """For each of the server's resources, 1 if the total fits with the agent's bid of that number in it."""

    number: Whole
    fits: tuple[Whole, ...]

    def information_bits(self, *, broadcast: bool) -> int:
        return len(self.fits)


class QuotaState(Message, tag=7):
    """For each resource of a quota: 0 if there is room, 1 if it is overdrawn, and 2 if nobody would take the room."""

    kind = "capacity"  # as in the first release
    round: Whole
    states: tuple[Whole, ...]

    def information_bits(self, *, broadcast: bool) -> int:
        return 0  # what it tells is counted once, in the price that the agents hear


class Price(Message, tag=32):
    """For each resource: bid the rate at which your marginal cost is this."""

    prices: tuple[Number, ...]


QUOTA_CONTRACT = frozenset(
    {
        AllowedMessage(Kind.AGENT, Bid, Kind.SERVER),
        AllowedMessage(Kind.AGENT, Leave, Kind.SERVER),
        AllowedMessage(Kind.SERVER, Grant, Kind.AGENT),
        AllowedMessage(Kind.SERVER, QuotaState, Kind.CONTROL_UNIT),
        AllowedMessage(Kind.CONTROL_UNIT, Price, Kind.AGENT),
    }
)
