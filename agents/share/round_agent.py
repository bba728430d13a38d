"""What the round-based rules have in common: joining, leaving, sending demands and reporting.

One object plays one agent or a pack of like agents. Its state is a column for each resource, and agents never mix.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from apportion.formulas.columns import Column, arithmetic_for
from apportion.formulas.cost import Cost
from apportion.protocol.messages.encoding import BadMessageError, StaleMessageError
from apportion.protocol.messages.message import Amounts, Message
from apportion.protocol.messages.rounds import Join, Leave, Present, RollCall, Tick, Unheard, checksum_of
from apportion.protocol.messages.share import Capacity, Demand, Omega
from apportion.protocol.roles.role import SAMPLE, Effect, Effects, Finish, Report, Role, RoleError, Send
from apportion.protocol.roles.rounds import AGENTS_TURN, SILENCE_ROUNDS, RoundRole, TickStandIn
from apportion.protocol.roles.trace import TRACE, DemandTrace, Trace
from apportion.protocol.text import quote

_BROADCASTS = (Capacity, Omega, Tick)
_MEMORY_ROUNDS = 20  # the safe share is the least of at least so many


@dataclass(kw_only=True)
class RoundAgent(RoundRole, ABC):
    turn = AGENTS_TURN
    signal: ClassVar[type[Capacity | Omega]]  # the broadcast that opens a round

    names: list[str]
    seed: int
    resources: list[str]
    servers: dict[str, list[int]]  # the resources that each one meters
    formula: str
    coefficients: ArrayLike  # these three have a row for each agent
    minimum: ArrayLike
    maximum: ArrayLike
    join: int  # the first round present
    leave: int  # the first round absent
    forgetting: float = 1.0  # each round multiplies the weight of the past in `average` by this
    trace_every: int = 0  # where the optimum moves, the observer is told of these rounds too
    traces_average: bool = True  # or else the share
    totals_every: int = 1  # and of what the role's agents took together in these rounds

    def __post_init__(self) -> None:
        self.cost = Cost(self.formula, self.resources, self.coefficients)
        self.each = arithmetic_for(len(self.names))
        low, high = (np.asarray(bound, dtype=np.float64, order="F") for bound in (self.minimum, self.maximum))
        self.low, self.high = self.each.columns(low), self.each.columns(high)
        self.share = self.each.columns(np.clip(0.0, low, high))
        self.average = self.each.columns(np.zeros_like(low))  # over the rounds played
        self._mean = self.average if self.forgetting == 1 else self.each.columns(np.zeros_like(low))  # never forgets
        self._weight = 0.0  # of the rounds in `average`
        self._trace = Trace(TRACE)
        self._totals = DemandTrace(self.servers, len(self.names), len(self.resources))
        self.round = -1  # the last one played
        self._rounds_played = 0
        self._quiet_rounds = 0  # played since the last news
        self._unheard_to = -1  # the last round for which a server's notice that it does not hear this role holds
        self._heard_to: dict[type[Message], int] = {}  # the round of the latest broadcast of each kind
        self._least, self._least_before = list(self.share), list(self.share)  # in this stretch of rounds and the last

    @abstractmethod
    def hear(self, signal: Capacity | Omega) -> None:
        """Takes note of a broadcast. On the wall clock there may be none between two steps, or several."""

    @abstractmethod
    def step(self) -> None:
        """Sets `share` for `round`."""

    def stand_by(self) -> None:
        """In place of `step`, in a lock-step round whose signal did not come."""

    def fall_back(self) -> None:
        """In place of `step`, once the control unit is taken to be gone, or a server does not hear this agent.

        The total was within the capacity in some recent round. So it is again if each holds the least that it had.
        """
        self.share = list(map(self.each.minimum, self._least, self._least_before))

    def ignoring(self, signal: Message) -> Message | None:
        return Capacity(signal.round, (0,) * len(signal.bits)) if isinstance(signal, Capacity) else None

    def ends_turn(self, message: Message) -> bool:
        return type(message) is self.signal

    def stand_in(self, round_number: int) -> Role:
        return TickStandIn(round=round_number, rounds=self.rounds, listeners=list(self.servers))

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

    def resume(self, now: float) -> Effects:
        """In lock-step the next broadcast tells it the round."""
        if self.lockstep:
            return self.start(now) if self.join > self.rounds else []
        self.join = max(self.join, self.next_round(now))
        return self.start(now)

    def receive(self, now: float, sender: str, message: Message) -> Effects:
        if not isinstance(message, _BROADCASTS):
            return self._hear_of_trouble(message)
        kind, round_number = type(message), message.round
        self.check_round(round_number)
        if not isinstance(message, Tick):
            if round_number <= self._heard_to.get(kind, -1):
                raise StaleMessageError
            if self._rounds_played:
                self.hear(message)
            self._heard_to[kind], self._quiet_rounds = round_number, 0
        elif not self.lockstep:
            self._quiet_rounds = 0
        if self.lockstep and (kind is self.signal or kind is Tick) and self.round < round_number >= self.join:
            return self._play(round_number)
        return ()

    def wake(self, now: float, timer: str) -> Effects:
        yield from self._play(max(self.join, self.round + 1))
        yield self.timer_for(self.round + 1)

    def stop(self, now: float) -> Effects:
        return self.snapshot(now)

    def snapshot(self, now: float) -> Iterable[Report]:
        if self._rounds_played:
            yield self._sample()
            yield from self._trace.report(self.round)
            yield from self._totals.report(self.round)

    def _hear_of_trouble(self, message: Message) -> Effects:
        if isinstance(message, Unheard):
            if self._rounds_played and checksum_of(self.names[0]) in message.agents:
                self._unheard_to = self.round + SILENCE_ROUNDS
            return ()
        assert isinstance(message, RollCall)
        self.check_round(message.round)
        return self._answer_roll_call(message.round) if self.lockstep else ()

    def _answer_roll_call(self, round_number: int) -> Effects:
        """The signal that opened the round may have been lost, or else what this role answered."""
        if round_number < self.join:
            yield from (Send(server, Join(self.join)) for server in self.servers)
        elif round_number > self.round:
            yield from self._play(round_number)
        else:
            repeats: list[Effect] = []
            self._demand(repeats)
            yield from repeats
        yield from (Send(server, Present(round_number)) for server in self.servers)

    def _play(self, round_number: int) -> Effects:
        if round_number >= self.leave:
            return [*(Send(server, Leave(round_number)) for server in self.servers), *self.stop(round_number), Finish()]
        self.round = round_number
        self._quiet_rounds += 1
        if self._quiet_rounds > SILENCE_ROUNDS or round_number <= self._unheard_to:
            self.fall_back()
        elif self._rounds_played:
            self.stand_by() if self.lockstep and self._quiet_rounds > 1 else self.step()
        self._remember()
        effects: list[Effect] = []
        amounts = self._demand(effects)
        if round_number % self.totals_every == 0 and self._totals.add(round_number, amounts):
            effects += self._totals.report(round_number)
        if round_number >= self.rounds:
            effects += (*self.stop(round_number), Finish())
        elif self.is_sampled(round_number):
            effects += (self._sample(), *self._trace.report(round_number)) if self.trace_every else [self._sample()]
        return effects

    def _demand(self, effects: list[Effect]) -> bytes:
        """Adds a demand for each server to the effects. Returns all their amounts, back to back."""
        every = b""
        for server, resources in self.servers.items():
            amounts = self.each.to_bytes(list(map(self.share.__getitem__, resources)))
            effects.append(Send(server, Demand(self.round, Amounts(amounts))))
            every += amounts
        return every

    def _remember(self) -> None:
        if self._rounds_played % _MEMORY_ROUNDS == 0:
            self._least, self._least_before = list(self.share), self._least
        self._rounds_played += 1
        self._weight = self.forgetting * self._weight + 1
        for j, share in enumerate(self.share):
            self.average[j] += (share - self.average[j]) / self._weight
            if self._mean is not self.average:
                self._mean[j] += (share - self._mean[j]) / self._rounds_played
            self._least[j] = self.each.minimum(self._least[j], share)
        if self.trace_every and self.round % self.trace_every == 0:
            self._trace.add(self.round, self.each.to_bytes(self.average if self.traces_average else self.share))

    def _sample(self) -> Report:
        """The share, the average, and the plain mean if that is another."""
        tables = (self.share, self.average) if self._mean is self.average else (self.share, self.average, self._mean)
        return Report(SAMPLE, self.round, tuple(map(self.each.to_bytes, tables)))
