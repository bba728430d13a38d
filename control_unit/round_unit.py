"""What the round-based control units have in common: gathering the servers' readings and opening the next round."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from ..protocol.encoding import BadMessageError
from ..protocol.messages import Capacity, Load, Message, Tick
from ..protocol.role import Broadcast, Effects, Finish, Send
from ..protocol.rounds import CONTROL_UNITS_TURN, RoundRole


@dataclass(kw_only=True)
class RoundUnit(RoundRole, ABC):
    turn = CONTROL_UNITS_TURN

    servers: dict[str, list[int]]  # the resources that each one meters

    def __post_init__(self) -> None:
        self.round = 0  # the one under way
        self.resources = sum(map(len, self.servers.values()))
        self._readings: dict[int, float] = {}
        self._awaiting_tick: list[str] = []

    @abstractmethod
    def signals(self, readings: list[float | None]) -> list[Message]:
        """The broadcasts that open `round`, given each resource's reading in the round before. None is silence."""

    def start(self, now: float) -> Effects:
        if not self.lockstep:
            yield self.timer_for(0)

    def receive(self, now: float, sender: str, message: Message) -> Effects:
        if isinstance(message, Tick):
            if message.round > self.round:
                self._awaiting_tick.append(sender)
            else:
                yield Send(sender, message)
            return
        assert isinstance(message, Capacity | Load)
        values = message.bits if isinstance(message, Capacity) else message.totals
        if len(values) != len(self.servers[sender]):
            raise BadMessageError("the reading is for another number of resources")
        if not self.lockstep or message.round == self.round:
            self._readings.update(zip(self.servers[sender], values, strict=True))
        if self.lockstep and len(self._readings) == self.resources:
            yield from self._open_next_round()

    def wake(self, now: float, timer: str) -> Effects:
        yield from self._open_next_round()
        yield self.timer_for(self.round)

    def _open_next_round(self) -> Effects:
        if self.round == self.rounds:
            yield Finish()
            return
        self.round += 1
        readings = [self._readings.pop(resource, None) for resource in range(self.resources)]
        yield from map(Broadcast, self.signals(readings))
        while self._awaiting_tick:
            yield Send(self._awaiting_tick.pop(), Tick(self.round))
