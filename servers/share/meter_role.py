"""The work that every metering role does in a round: it adds up the demands and reports the totals."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from apportion.protocol.messages.encoding import BadMessageError, StaleMessageError
from apportion.protocol.messages.message import Message
from apportion.protocol.messages.share import Demand
from apportion.protocol.roles.role import Effect, Effects, Finish, Report
from apportion.protocol.roles.rounds import SERVERS_TURN, RoundRole
from apportion.protocol.roles.schedule import Schedule

from .meter import Meter
from .meter_log import MeterLog
from .totals import MANY_BYTES, condensed, has_negative, totals_of


@dataclass(kw_only=True)
class MeterRole(RoundRole):
    """Keeps the latest demand of each agent that is present, for a `Meter` to read."""

    turn = SERVERS_TURN
    demand_types: ClassVar[tuple[type[Message], ...]] = (Demand,)  # the types that `_take_demand` accepts

    rule: Meter
    agents: dict[str, int]  # the number of agents in each agent role
    signed: bool  # whether a demand may be negative
    patience: float  # how long a silent agent is waited for, in the clock's units
    totals_every: int = 1  # the observer is sent the totals of one round in this many
    schedule: Sequence[Sequence[float]] = ()  # empty unless its capacities change during the run

    def __post_init__(self) -> None:
        self._resources = len(self.rule.capacity)
        self._log = MeterLog(self.rule.capacity, self.totals_every)
        self._schedule = Schedule(self.schedule) if self.schedule else None
        self._amounts: dict[str, bytes] = {}  # the latest demand of each agent present, condensed
        self._demanded_to: dict[str, int] = {}  # the round of each agent's latest demand
        if self.rule.reads_each_demand:
            self.rule.demands = self._amounts

    def stop(self, now: float) -> Effects:
        return self._log.everything()

    def snapshot(self, now: float) -> Iterable[Report]:
        return self._log.everything()

    def _take_demand(self, agent: str, demand: Any) -> bool:
        """Stores a demand, and returns whether its agent was absent before.

        An invalid demand raises `BadMessageError` and changes nothing.
        """
        amounts = demand.amounts
        if len(amounts) != 8 * self._resources * self.agents[agent]:
            raise BadMessageError("the demand has the wrong number of agents or resources")
        if demand.round <= self._demanded_to.get(agent, -1):
            raise StaleMessageError
        if not self.signed and has_negative(amounts):
            raise BadMessageError("the demand is negative")
        if len(amounts) >= MANY_BYTES and not self.rule.reads_each_demand:
            amounts = condensed(amounts, self._resources)
        is_new = agent not in self._amounts
        self._demanded_to[agent], self._amounts[agent] = demand.round, amounts
        return is_new

    def _drop_demand(self, agent: str) -> None:
        self.rule.turnover |= self._amounts.pop(agent, None) is not None

    def _totals(self) -> list[float]:
        self._follow_schedule()
        return totals_of(b"".join(self._amounts.values()), self._resources)

    def _follow_schedule(self) -> None:
        """Gives the rule the capacities of this round, with which it compares the totals."""
        if self._schedule:
            self.rule.capacity = self._schedule.least(self.rule.round)

    def _end_round(self, effects: list[Effect], totals: list[float]) -> None:
        """Adds the reports that are due to the effects, and moves on to the next round."""
        rule, closed = self.rule, self.rule.round
        if self._log.add(closed, totals):
            effects.append(self._log.trace())
        if closed == self.rounds:
            effects += (*self._log.everything(), Finish())
        elif closed % self.sample_every == 0:
            effects.append(self._log.sample())
        rule.round, rule.turnover = closed + 1, False
