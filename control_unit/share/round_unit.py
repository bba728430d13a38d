"""The base class of a control unit's rule in a share algorithm."""

from dataclasses import dataclass
from typing import Any

from apportion.protocol.messages.message import Message
from apportion.protocol.roles.draws import Seeded


@dataclass(kw_only=True)
class RoundUnit(Seeded):
    """The base class of a control unit's rule in a share algorithm.

    A subclass defines `signals`, which turns the servers' readings of one round into the broadcasts that open the next.
    The role that runs the rule collects the readings and times the rounds. While some server is presumed gone,
    `signals` is not called and no signal is broadcast, so that the agents fall back to their safe shares.

    A rule can use these attributes:

    - `round` is the number of the current round.
    - `resources` is the number of resources.
    - `random` is a seeded `random.Random`.
    """

    rounds: int
    """The length of the run, in rounds."""
    servers: dict[str, list[int]]
    """For each server's name, the indices of the resources that it meters."""

    def __post_init__(self) -> None:
        self.round = 0  # the current round
        self.resources = sum(map(len, self.servers.values()))

    def signals(self, readings: list[Any]) -> list[Message]:
        """Returns the list of messages to broadcast at the start of the round `self.round`.

        `readings` has an item for each resource: the value that its server reported for the previous round, or None if
        no reading arrived. The field `round` of each message must be `self.round`.
        """
        return []

    def note_reading(self, sender: str, reading: Any) -> None:
        """Called with the whole message `reading` when it arrives from the server `sender`. By default it does nothing.

        Override it if a reading has further fields, because `signals` is given only the values of the last field.
        """

    def hear(self, sender: str, message: Any) -> None:
        """Called with a `message` from the server `sender` that is not a reading. By default it does nothing.

        A reading is any message on the signal plane. `Turnover` is an example of a message that is not one.
        """
