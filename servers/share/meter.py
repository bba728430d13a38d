"""The rules by which a server of the share problem turns measured totals into readings."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from apportion.protocol.messages.message import Message
from apportion.protocol.messages.rounds import Turnover
from apportion.protocol.messages.share import Capacity, Load
from apportion.protocol.roles.draws import Seeded
from apportion.protocol.roles.role import RoleError


@dataclass(kw_only=True)
class Meter(Seeded, ABC):
    """The base class of a server's rule in a share algorithm. It turns each round's totals into messages.

    A subclass defines `readings`. The role that runs the meter adds up the agents' demands, and tracks which agents are
    present. A meter can use these attributes:

    - `round` is the round that is being measured.
    - `turnover` is True if some agent joined or left in that round.
    - `random` is a seeded `random.Random`, for example to add noise.
    """

    # If True, `demands` holds the latest demand of each agent role that is present.
    reads_each_demand: ClassVar[bool] = False

    capacity: list[float]
    """The capacity or limit of each of the server's resources."""

    def __post_init__(self) -> None:
        self.demands: Mapping[str, bytes] = {}
        self.round = 0  # the round being measured
        self.turnover = False  # whether some agent joined or left in that round

    @abstractmethod
    def readings(self, totals: list[float]) -> list[Message]:
        """Returns the messages to send about this round, given the agents' total use of each of the server's resources.

        They go to the control unit. A reading has two fields: `round`, which must be `self.round`, and a tuple with a
        value for each of the server's resources. In a `PeerAlgorithm`, which has no control unit, the list may hold at
        most one message, and it goes to each of the server's agents.
        """

    def hear(self, sender: str, message: Any) -> None:
        """Called with each `message` that an agent's `RoundAgent.messages` returned. `sender` names the agent's role.

        A meter whose agents send such messages must override this method.
        """
        raise RoleError(f"{type(self).__name__} is sent {type(message).__name__}, so it needs a method `hear`")


@dataclass(kw_only=True)
class BitMeter(Meter):
    """A meter that sends `Capacity`, which has one bit for each of the server's resources.

    The bit is 1 if the resource's total exceeds `margin` times `capacity`, and otherwise 0.
    """

    margin: list[float]
    """For each resource, the fraction of the capacity above which the bit is 1. Alam et al. call it γ."""
    tells_turnover: bool = False
    """If True, the meter also sends `Turnover` in a round in which some agent joined or left."""
    silence_means_zero: bool = False
    """If True, the meter sends no `Capacity` when all bits are 0. This is meant for the wall clock."""

    def readings(self, totals: list[float]) -> list[Message]:
        bits: tuple[int, ...] = ()
        for j, total in enumerate(totals):
            bits += (1,) if total > self.margin[j] * self.capacity[j] else (0,)
        readings: list[Message] = [Turnover(self.round)] if self.turnover and self.tells_turnover else []
        if not self.silence_means_zero or any(bits):
            readings.append(Capacity(self.round, bits))
        return readings


@dataclass(kw_only=True)
class LoadMeter(Meter):
    """A meter that sends `Load`, which holds the agents' total use of each of the server's resources."""

    def readings(self, totals: list[float]) -> list[Message]:
        return [Load(self.round, tuple(totals))]
