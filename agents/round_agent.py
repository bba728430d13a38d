"""What the round-based rules have in common: joining, leaving, sending demands and reporting.

One object plays one agent or a pack of like agents, with a row for each in its arrays. Rows never mix.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..protocol.arrays import Floats, Mask, to_bytes
from ..protocol.cost import Cost
from ..protocol.encoding import BadMessageError
from ..protocol.messages import Amounts, Capacity, Demand, Join, Leave, Message, Omega
from ..protocol.role import SAMPLE, Effects, Finish, Report, RoleError, Send
from ..protocol.rounds import AGENTS_TURN, RoundRole
from ..protocol.text import quote


@dataclass(kw_only=True)
class RoundAgent(RoundRole, ABC):
    turn = AGENTS_TURN
    signal: ClassVar[type[Capacity | Omega]]  # the broadcast that opens a round

    names: list[str]
    seed: int
    resources: list[str]
    servers: dict[str, list[int]]  # the columns that each one meters
    formula: str
    coefficients: list[list[float]]
    minimum: list[list[float]]
    maximum: list[list[float]]
    join: int  # the first round present
    leave: int  # the first round absent

    def __post_init__(self) -> None:
        self.cost = Cost(self.formula, self.resources, self.coefficients)
        self.low = np.array(self.minimum, dtype=np.float64)
        self.high = np.array(self.maximum, dtype=np.float64)
        self.share: Floats = np.clip(0.0, self.low, self.high)
        self.average: Floats = np.zeros_like(self.share)  # over the rounds played
        self.round = -1  # the last one played
        self._rounds_played = 0

    @abstractmethod
    def hear(self, signal: Capacity | Omega) -> None:
        """Takes note of a broadcast. On the wall clock there may be none between two steps, or several."""

    @abstractmethod
    def step(self) -> None:
        """Sets `share` for `round`."""

    def require_length(self, values: tuple[float, ...], per_resource: int = 1) -> None:
        if len(values) != per_resource * len(self.resources):
            raise BadMessageError("the signal is for another number of resources")

    def require_finite(self, values: Floats, what: str, where: Mask | bool = True) -> None:
        """`values` has a row for each agent."""
        broken = ~np.isfinite(values) & where
        if broken.any():
            place = tuple(np.argwhere(broken)[0])
            raise RoleError(f"agent {quote(self.names[place[0]])}: {what} is {values[place]} in round {self.round}")

    def start(self, now: float) -> Effects:
        if self.join > 0:
            yield from (Send(server, Join(self.join)) for server in self.servers)
        if self.join > self.rounds:
            yield Finish()
        elif not self.lockstep:
            yield self.timer_for(self.join)
        elif self.join == 0:
            yield from self._play(0)

    def receive(self, now: float, sender: str, message: Message) -> Effects:
        assert isinstance(message, Capacity | Omega)
        if self._rounds_played:
            self.hear(message)
        if self.lockstep and type(message) is self.signal and message.round >= max(self.join, self.round + 1):
            return self._play(message.round)
        return ()

    def wake(self, now: float, timer: str) -> Effects:
        yield from self._play(max(self.join, self.round + 1))
        yield self.timer_for(self.round + 1)

    def stop(self, now: float) -> Effects:
        if self._rounds_played:
            yield self._sample()

    def _play(self, round_number: int) -> Effects:
        if round_number >= self.leave:
            yield from (Send(server, Leave(round_number)) for server in self.servers)
            yield from self.stop(round_number)
            yield Finish()
            return
        self.round = round_number
        if self._rounds_played:
            self.step()
        self._rounds_played += 1
        self.average += (self.share - self.average) / self._rounds_played
        for server, columns in self.servers.items():
            yield Send(server, Demand(round_number, Amounts(to_bytes(self.share.take(columns, axis=1)))))
        if self.is_sampled(round_number):
            yield self._sample()
        if round_number >= self.rounds:
            yield Finish()

    def _sample(self) -> Report:
        return Report(SAMPLE, self.round, (to_bytes(self.share), to_bytes(self.average)))
