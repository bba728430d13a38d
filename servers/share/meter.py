"""What a server of the share problem makes of the totals that it measures."""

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
    """A server's rule in a share algorithm. It turns each round's totals into readings.

    Its role adds up the demands and keeps track of the agents. A reading has the field `round` and one more, a tuple
    with a value for each of the server's resources. A noisy meter draws from `random`.
    """

    reads_each_demand: ClassVar[bool] = False  # if so, `demands` has the latest of each role that is present

    capacity: list[float]

    def __post_init__(self) -> None:
        self.demands: Mapping[str, bytes] = {}
        self.round = 0  # the one being metered
        self.turnover = False  # whether some agent came or went in it

    @abstractmethod
    def readings(self, totals: list[float]) -> list[Message]:
        """What the control unit is told of this round or, where there is none, each agent."""

    def hear(self, sender: str, message: Any) -> None:
        """Takes note of a message that an agent's rule sent with its demand."""
        raise RoleError(f"{type(self).__name__} is sent {type(message).__name__}, so it needs a method `hear`")


@dataclass(kw_only=True)
class BitMeter(Meter):
    """Sends `Capacity`, with a bit for each resource: 1 if its total exceeds γC. γ is `margin` and C is `capacity`."""

    margin: list[float]
    tells_turnover: bool = False
    silence_means_zero: bool = False  # as on the wall clock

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
    """Sends `Load`, with each resource's total."""

    def readings(self, totals: list[float]) -> list[Message]:
        return [Load(self.round, tuple(totals))]
