"""The messages with which the first release shared a quota. `serve` translates them for the agents that use them."""

from .contract import AllowedMessage, Kind
from .message import Message, Number, Plane, Whole
from .rounds import Leave


class Bid(Message, tag=30):
    """The rate that the agent asks for, of each resource. `hungry` is 1 where it would bid more at a higher price."""

    plane = Plane.USE
    number: Whole
    amounts: tuple[Number, ...]
    hungry: tuple[Whole, ...]


class Grant(Message, tag=31):
    """For each of the server's resources, 1 if the agent's bid of that number is granted."""

    number: Whole
    fits: tuple[Whole, ...]

    def information_bits(self, *, broadcast: bool) -> int:
        return len(self.fits)


class QuotaState(Message, tag=7):
    """Reserved, and ignored on receipt. The first release sent it between the roles inside `serve`."""

    kind = "capacity"  # as in the first release
    round: Whole
    states: tuple[Whole, ...]


class Price(Message, tag=32):
    """A price for each resource. An agent bids the rate at which its marginal cost equals that price."""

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
