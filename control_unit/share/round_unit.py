"""The base class of a control unit's rule in a share algorithm."""

from dataclasses import dataclass
from typing import Any

from apportion.protocol.messages.message import Message
from apportion.protocol.roles.draws import Seeded


@dataclass(kw_only=True)
class RoundUnit(Seeded):
    """Turns the servers' readings of one round into the broadcasts that open the next. Write `signals`.

    Its role gathers the readings and keeps the time. While some server is gone, `signals` is not called and nothing is
    broadcast, so that the agents fall back to their safe shares.
    """

    rounds: int
    servers: dict[str, list[int]]  # the resources that each one meters

    def __post_init__(self) -> None:
        self.round = 0  # the one under way
        self.resources = sum(map(len, self.servers.values()))

    def signals(self, readings: list[Any]) -> list[Message]:
        """The broadcasts that open `round`, given each resource's reading in the round before, or None if none came."""
        return []

    def note_reading(self, sender: str, reading: Any) -> None:
        """Sees a server's whole reading as it comes. `signals` is given only its last field."""

    def hear(self, sender: str, message: Any) -> None:
        """Takes note of a server's message that is not a reading, which is any that is not on the signal plane."""
