"""A meter owns some resources. Each round it adds up what the agents take and tells the control unit."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

from ..protocol.contract import CONTROL_UNIT
from ..protocol.encoding import BadMessageError, StaleMessageError
from ..protocol.messages import Capacity, Demand, Join, Leave, Load, Message, Tick, Turnover
from ..protocol.role import SAMPLE, Effect, Effects, Finish, Report, Role, Send, SetTimer
from ..protocol.rounds import HEARTBEAT_ROUNDS, SERVERS_TURN, Echo, RoundRole
from .totals import condensed, has_negative, totals_of

SILENT = "silent"
BACK = "back"
"""Topics of reports that name an agent: the meter gave up on it, and it spoke again."""

_HEARD = (Demand, Join, Leave, Tick)
_CHECKS = 6  # quiet checks that make up `patience`; counting them, not seconds, forgives a pause of the meter itself


@dataclass(kw_only=True)
class Meter(RoundRole, ABC):
    turn = SERVERS_TURN

    capacity: list[float]
    agents: dict[str, int]  # each with the number that it plays
    signed: bool  # a demand may be below 0
    patience: float  # how long a silent agent is waited for, in the clock's units

    def __post_init__(self) -> None:
        self.round = 0  # the one being metered
        self.turnover = False  # in this round
        self._due_from = dict.fromkeys(self.agents, 0)  # each agent that has neither left nor fallen silent
        self._amounts: dict[str, bytes] = {}  # the latest demand of each agent present, condensed
        self._heard_in = dict.fromkeys(self.agents, -1)  # the round in which each last spoke
        self._awaited = set(self.agents)
        self._round_has_begun = True  # in lock-step the meter may get to a round before the control unit does
        self._demanded_to: dict[str, int] = {}  # the round of each one's latest demand
        self._knows_round = True
        self._quiet_checks = self._closed = self._spoke_in = 0
        self._totals, self._sum, self._overdrawn = ([0.0] * len(self.capacity) for _ in range(3))
        self._peak = [-math.inf] * len(self.capacity)

    @abstractmethod
    def readings(self, totals: list[float]) -> list[Message]:
        """What the control unit is told of this round."""

    def ends_turn(self, message: Message) -> bool:
        return isinstance(message, Demand)

    def stand_in(self, round_number: int) -> Role:
        return Echo(round=round_number, rounds=self.rounds, listeners=[CONTROL_UNIT])

    def start(self, now: float) -> Effects:
        yield SetTimer("check", now + self.patience / _CHECKS) if self.lockstep else self.timer_for(self.round)

    def resume(self, now: float) -> Effects:
        """In lock-step the next message tells it the round. It waits once for the agents that are not there."""
        if self.lockstep:
            self._knows_round = self._round_has_begun = False
        else:
            self.round = self.next_round(now)
            self._heard_in = dict.fromkeys(self.agents, self.round)
        return self.start(now)

    def receive(self, now: float, sender: str, message: Message) -> Effects:
        assert isinstance(message, _HEARD)
        effects: list[Effect] = []
        if isinstance(message, Join):
            self._due_from[sender], self._heard_in[sender] = message.round, message.round - 1
        else:
            self._check(sender, message)
            if not self._knows_round:
                self.round, self._knows_round = message.round, True
            self._heard_in[sender] = message.round if self.lockstep else self.round
        if isinstance(message, Demand):
            if sender not in self._amounts:
                effects += self._welcome(sender)
            self._amounts[sender] = condensed(message.amounts, len(self.capacity))
        elif isinstance(message, Leave):
            self._forget(sender)
        else:  # from an agent, both say that it takes nothing for now
            self.turnover |= self._amounts.pop(sender, None) is not None
        self._quiet_checks = 0
        if self.lockstep:
            if message.round >= self.round:
                self._awaited.discard(sender)
                self._round_has_begun |= type(message) is not Join
            if self._round_has_begun and not self._awaited:
                effects += self._close_round()
        return effects

    def wake(self, now: float, timer: str) -> Effects:
        if not self.lockstep:
            silent = [agent for agent in self._due_from if self.round - self._heard_in[agent] > self.patience]
            yield from self._give_up_on(silent)
            yield from self._close_round()
            yield self.timer_for(self.round)
            return
        yield SetTimer("check", now + self.patience / _CHECKS)
        self._quiet_checks += 1
        if self._round_has_begun and self._quiet_checks > _CHECKS:
            yield from self._give_up_on(sorted(self._awaited))
            yield from self._close_round()
        elif not self._round_has_begun and self._quiet_checks % _CHECKS == 2:
            # The agents are gone, another server holds the round up, or the control unit is new and needs this turn.
            yield Send(CONTROL_UNIT, Tick(max(self.round - 1, 0)))

    def stop(self, now: float) -> Effects:
        if self._closed:
            means = [total / self._closed for total in self._sum]
            yield Report(SAMPLE, self.round - 1, (self._totals, means, list(self._peak), list(self._overdrawn)))

    def _check(self, sender: str, message: Demand | Leave | Tick) -> None:
        self.check_round(message.round)
        if self.lockstep and self._knows_round and message.round > self.round + 1:
            raise BadMessageError("that round has not begun")
        if isinstance(message, Demand):
            if len(message.amounts) != 8 * len(self.capacity) * self.agents[sender]:
                raise BadMessageError("the demand is for another number of agents or resources")
            if message.round <= self._demanded_to.get(sender, -1):
                raise StaleMessageError
            if not self.signed and has_negative(message.amounts):
                raise BadMessageError("a negative demand")
            self._demanded_to[sender] = message.round

    def _welcome(self, agent: str) -> Effects:
        self.turnover |= self.round > 0
        if agent not in self._due_from:
            self._due_from[agent] = self.round
            self._awaited.add(agent)
            yield Report(BACK, self.round, (agent,))

    def _forget(self, agent: str) -> None:
        self.turnover |= self._amounts.pop(agent, None) is not None
        self._due_from.pop(agent, None)
        self._awaited.discard(agent)

    def _give_up_on(self, agents: list[str]) -> Effects:
        for agent in agents:
            self._forget(agent)
            yield Report(SILENT, self.round, (agent,))

    def _close_round(self) -> Effects:
        totals = self._totals = totals_of(b"".join(self._amounts.values()), len(self.capacity))
        for reading in self.readings(totals) or [Tick(self.round)] * (self.round - self._spoke_in >= HEARTBEAT_ROUNDS):
            self._spoke_in = self.round
            yield Send(CONTROL_UNIT, reading)
        self._closed += 1
        for j, total in enumerate(totals):
            self._sum[j] += total
            self._peak[j] = total if total > self._peak[j] else self._peak[j]
            self._overdrawn[j] += total > self.capacity[j]
        closed, self.round = self.round, self.round + 1
        if self.is_sampled(closed):
            yield from self.stop(closed)
        if closed == self.rounds:
            yield Finish()
            return
        self.turnover, self._round_has_begun, self._quiet_checks = False, False, 0
        heard_in, due_from = self._heard_in, self._due_from.items()
        self._awaited = {agent for agent, first in due_from if first <= closed + 1 and heard_in[agent] <= closed}
        if self.lockstep and not self._awaited:
            yield Send(CONTROL_UNIT, Tick(closed))  # which answers when the next round begins


@dataclass(kw_only=True)
class BitMeter(Meter):
    """Tells one bit for each resource: whether the total exceeds `margin` (γ) times the capacity."""

    margin: list[float]
    tells_turnover: bool

    def readings(self, totals: list[float]) -> list[Message]:
        bits = tuple([1 if total > self.margin[j] * self.capacity[j] else 0 for j, total in enumerate(totals)])
        readings: list[Message] = [Turnover(self.round)] if self.turnover and self.tells_turnover else []
        if self.lockstep or any(bits):  # on the wall clock, silence means 0
            readings.append(Capacity(self.round, bits))
        return readings


@dataclass(kw_only=True)
class LoadMeter(Meter):
    """Tells each resource's total."""

    def readings(self, totals: list[float]) -> list[Message]:
        return [Load(self.round, tuple(totals))]
