"""What the round-based rules have in common: joining, leaving, sending demands and reporting.

One object plays one agent or a pack of like agents. Its state is a column for each resource, and agents never mix.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..protocol.columns import Column, arithmetic_for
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
    servers: dict[str, list[int]]  # the resources that each one meters
    formula: str
    coefficients: list[list[float]]
    minimum: list[list[float]]
    maximum: list[list[float]]
    join: int  # the first round present
    leave: int  # the first round absent

    def __post_init__(self) -> None:
        self.cost = Cost(self.formula, self.resources, self.coefficients)
        self.each = arithmetic_for(len(self.names))
        low, high = (np.array(bound, dtype=np.float64, order="F") for bound in (self.minimum, self.maximum))
        self.low, self.high = self.each.columns(low), self.each.columns(high)
        self.share = self.each.columns(np.clip(0.0, low, high))
        self.average = self.each.columns(np.zeros_like(low))  # over the rounds played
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

    def require_finite(self, column: Column, what: str) -> None:
        if not self.each.all_finite(column):
            values = np.atleast_1d(column)
            row = np.isfinite(values).argmin()
            raise RoleError(f"agent {quote(self.names[row])}: {what} is {values[row]} in round {self.round}")

    def marginal_cost(self, j: int) -> Column:
        """At the running average."""
        return self.cost.of_columns(self.average, j)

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
        assert type(message) is Capacity or type(message) is Omega
        if self._rounds_played:
            self.hear(message)
        if self.lockstep and type(message) is self.signal and self.round < message.round >= self.join:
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
        for j, share in enumerate(self.share):
            self.average[j] += (share - self.average[j]) / self._rounds_played
        for server, resources in self.servers.items():
            yield Send(server, Demand(round_number, Amounts(self.each.to_bytes([self.share[j] for j in resources]))))
        if self.is_sampled(round_number):
            yield self._sample()
        if round_number >= self.rounds:
            yield Finish()

    def _sample(self) -> Report:
        return Report(SAMPLE, self.round, (self.each.to_bytes(self.share), self.each.to_bytes(self.average)))
