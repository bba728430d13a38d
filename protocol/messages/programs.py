"""The messages that `serve` and its programs need in addition to those of `safe-price`.

They are needed because the server does not know its programs in advance.

An amount is in units per second unless stated otherwise. A list has an item for each resource of the top server.
"""

from .contract import AllowedMessage, Kind
from .leases import LeaseBid, LeaseCut, LeaseGrant, LeasePrice
from .message import Hello, Message, Number, Plane, Whole
from .quota import QUOTA_CONTRACT, Price

HELD_BACK = 1.5
"""A program may have saved, or not yet reported as `unused`, at most this many times `saving` seconds of its share."""


class Enrol(Message, tag=70):
    """The program asks to be a caller of one of these `servers`, or else of the top server.

    `fallback` is the rate that it asks to keep while it is cut off, and `held` is the most that it may be using.
    """

    plane = Plane.UPKEEP
    resources: tuple[str, ...]
    servers: tuple[str, ...]
    fallback: tuple[Number, ...]
    held: tuple[Number, ...]


class Terms(Message, tag=71):
    """The program is enrolled on these terms. Times are in seconds, and a `lease` of 0 means no lease.

    It may bid up to `limits`, and save up `saving` seconds of its share. `fallback` is what is kept free for it.
    """

    plane = Plane.UPKEEP
    version: Whole
    lease: Number
    patience: Number
    fallback_lease: Number
    limits: tuple[Number, ...]
    saving: tuple[Number, ...]
    fallback: tuple[Number, ...]


class ProgramBid(LeaseBid, tag=72):
    """A bid under the terms of that `version`. Its `round` may be any number that increases from bid to bid.

    `hungry` is 1 for each resource of which the program would bid more at a higher price. `requests` is the size of its
    largest recent request, which it may save up in addition to `saving`. `unused` is the units that it could neither
    use nor save since its last bid.
    """

    kind = "bid"
    version: Whole
    hungry: tuple[Whole, ...]
    requests: tuple[Number, ...]
    unused: tuple[Number, ...]


class Unknown(Message, tag=73):
    """The server does not know the program, which must send `enrol`."""

    plane = Plane.UPKEEP


class Refusal(Message, tag=74):
    """The server refuses the program, which must take nothing, disconnect, and try again in a few seconds."""

    plane = Plane.UPKEEP
    reason: str


class Draw(Message, tag=75):
    """The program asks for this many extra units, out of those that no program has reserved or used."""

    number: Whole
    units: tuple[Number, ...]


class Credit(Message, tag=76):
    """The units that the program may use at once, in answer to the `draw` of that number."""

    number: Whole
    units: tuple[Number, ...]


class Throttled(Message, tag=77):
    """The real backend has refused one of the program's calls for this resource."""

    resource: str


SERVED_CONTRACT = QUOTA_CONTRACT | {
    *(AllowedMessage(Kind.AGENT, each, Kind.SERVER) for each in (Hello, Enrol, ProgramBid, Draw, Throttled)),
    *(AllowedMessage(Kind.SERVER, each, Kind.AGENT) for each in (Terms, Unknown, Refusal, Credit)),
    *(AllowedMessage(Kind.SERVER, each, Kind.AGENT) for each in (LeaseGrant, LeasePrice, LeaseCut)),
    AllowedMessage(Kind.SERVER, Price, Kind.CONTROL_UNIT),
}
