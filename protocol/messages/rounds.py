"""The messages that keep the rounds of a round-based algorithm going. They say nothing about the problem.

The last three deal with agents that a server does not hear, so a healthy run sends none of them. They go by way of the
control unit, because the direct link is the one in doubt.
"""

import zlib

from .message import Message, Plane, Whole

MOST_UNHEARD = 10_000
"""So many checksums fit in one message. A longer list is sent in parts."""


class Join(Message, tag=1):
    """The agent will take part from this round on, and is not to be waited for until then."""

    plane = Plane.UPKEEP
    round: Whole


class Leave(Message, tag=2):
    """The agent takes nothing in this round or any later one."""

    plane = Plane.UPKEEP
    round: Whole


class Tick(Message, tag=3):
    """The sender has taken its turn in this round, with nothing to say. The control unit's turn opens a round."""

    plane = Plane.UPKEEP
    round: Whole


class Turnover(Message, tag=4):
    """Some agent came or went in this round."""

    plane = Plane.UPKEEP
    round: Whole


class Unheard(Message, tag=33):
    """A server does not hear these agents, so they are to hold a safe share. Each is the CRC-32 of a name."""

    plane = Plane.UPKEEP
    agents: tuple[Whole, ...]


class RollCall(Message, tag=34):
    """A lock-step round is held up. Every agent is to repeat what it last told its servers, and then say `present`."""

    plane = Plane.UPKEEP
    round: Whole


class Present(Message, tag=35):
    """Some agent has answered the roll call of this round, so the round may go on without those that have not."""

    plane = Plane.UPKEEP
    round: Whole


def checksum_of(name: str) -> int:
    """Lets an agent find itself in a broadcast that does not spell out the names of the others."""
    return zlib.crc32(name.encode())
