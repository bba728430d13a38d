"""The messages that keep the rounds of a round-based algorithm going. They say nothing about the problem.

The last three deal with agents that a server does not hear, so a run without faults sends none of them. They go
through the control unit, because the direct link may be broken.
"""

import zlib

from .message import Message, Plane, Whole

MOST_UNHEARD = 10_000
"""This many checksums fit in one message. A longer list is sent in parts."""


class Join(Message, tag=1):
    """The agent will take part from this round on, and no role should wait for it until then."""

    plane = Plane.UPKEEP
    round: Whole


class Leave(Message, tag=2):
    """The agent takes nothing in this round or any later one."""

    plane = Plane.UPKEEP
    round: Whole


class Tick(Message, tag=3):
    """The sender has nothing else to send in this round. From the control unit, it starts the round with no signal."""

    plane = Plane.UPKEEP
    round: Whole


class Turnover(Message, tag=4):
    """Some agent joined or left in this round."""

    plane = Plane.UPKEEP
    round: Whole


class Unheard(Message, tag=33):
    """A server does not hear these agents, so they must hold a safe share. Each is given as its name's CRC-32."""

    plane = Plane.UPKEEP
    agents: tuple[Whole, ...]


class RollCall(Message, tag=34):
    """A lock-step round is overdue. Each agent must repeat its last message to its servers, and then send `present`."""

    plane = Plane.UPKEEP
    round: Whole


class Present(Message, tag=35):
    """Some agent has answered the roll call of this round, so the round may go on without those that have not."""

    plane = Plane.UPKEEP
    round: Whole


def checksum_of(name: str) -> int:
    """Returns the checksum by which an agent finds itself in a broadcast that does not reveal the others' names."""
    return zlib.crc32(name.encode())
