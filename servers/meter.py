"""A meter owns some resources. Each round it adds up what the agents take and tells the control unit."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ..protocol.arrays import from_bytes
from ..protocol.contract import CONTROL_UNIT
from ..protocol.encoding import LARGEST, BadMessageError, StaleMessageError
from ..protocol.messages import Capacity, Demand, Join, Leave, Load, Message, Tick, Turnover
from ..protocol.role import SAMPLE, Effects, Finish, Report, Role, Send, SetTimer
from ..protocol.rounds import HEARTBEAT_ROUNDS, SERVERS_TURN, Echo, RoundRole

SILENT = "silent"
BACK = "back"
"""Topics of reports that name an agent: the meter gave up on it, and it spoke again."""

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
        self._amounts: dict[str, bytes] = {}  # the latest demand of each agent present
        self._heard_in = dict.fromkeys(self.agents, -1)  # the round in which each last spoke
        self._awaited = set(self.agents)
        self._round_has_begun = True  # in lock-step the meter may get to a round before the control unit does
        self._demanded_to: dict[str, int] = {}  # the round of each one's latest demand
        self._knows_round = True
        self._quiet_checks = self._closed = self._spoke_in = 0
        self._totals, self._sum, self._overdrawn = (np.zeros(len(self.capacity)) for _ in range(3))
        self._peak = np.full(len(self.capacity), -np.inf)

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
        assert isinstance(message, (Demand, Join, Leave, Tick))
        if not isinstance(message, Join):
            self._check(sender, message)
        if not self._knows_round and not isinstance(message, Join):
            self.round, self._knows_round = message.round, True
        if isinstance(message, Demand):
            if sender not in self._amounts:
                yield from self._welcome(sender)
            self._amounts[sender] = message.amounts
        elif isinstance(message, Leave):
            self._forget(sender)
        else:  # from an agent, both say that it takes nothing for now
            self.turnover |= self._amounts.pop(sender, None) is not None
        if isinstance(message, Join):
            self._due_from[sender], self._heard_in[sender] = message.round, message.round - 1
        else:
            self._heard_in[sender] = message.round if self.lockstep else self.round
        self._quiet_checks = 0
        if self.lockstep and message.round >= self.round:
            self._awaited.discard(sender)
            self._round_has_begun |= not isinstance(message, Join)
        if self.lockstep and self._round_has_begun and not self._awaited:
            yield from self._close_round()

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
            figures = (self._totals, self._sum / self._closed, self._peak, self._overdrawn)
            yield Report(SAMPLE, self.round - 1, tuple(values.tolist() for values in figures))

    def _check(self, sender: str, message: Demand | Leave | Tick) -> None:
        self.check_round(message.round)
        if self.lockstep and self._knows_round and message.round > self.round + 1:
            raise BadMessageError("that round has not begun")
        if isinstance(message, Demand):
            if len(message.amounts) != 8 * len(self.capacity) * self.agents[sender]:
                raise BadMessageError("the demand is for another number of agents or resources")
            if message.round <= self._demanded_to.get(sender, -1):
                raise StaleMessageError
            # The last byte of a little-endian number holds its sign.
            if not (self.signed or message.amounts[7::8].isascii() or from_bytes(message.amounts, 1).min() >= 0):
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
        amounts = from_bytes(b"".join(self._amounts.values()), len(self.capacity))
        # An exactly rounded sum is the same in any order, so packing cannot tip a total that sits on the capacity.
        totals = [min(max(math.fsum(column), -LARGEST), LARGEST) for column in amounts.T.tolist()]
        if readings := self.readings(totals) or [Tick(self.round)] * (self.round - self._spoke_in >= HEARTBEAT_ROUNDS):
            self._spoke_in = self.round
        yield from (Send(CONTROL_UNIT, reading) for reading in readings)
        self._closed += 1
        self._totals = np.array(totals)
        self._sum += self._totals
        self._peak = np.maximum(self._peak, self._totals)
        self._overdrawn += self._totals > self.capacity
        closed, self.round = self.round, self.round + 1
        if self.is_sampled(closed):
            yield from self.stop(closed)
        if closed == self.rounds:
            yield Finish()
            return
        self.turnover, self._round_has_begun, self._quiet_checks = False, False, 0
        due = [agent for agent, first in self._due_from.items() if first <= self.round]
        self._awaited = {agent for agent in due if self._heard_in[agent] < self.round}
        if self.lockstep and not self._awaited:
            yield Send(CONTROL_UNIT, Tick(closed))  # which answers when the next round begins


@dataclass(kw_only=True)
class BitMeter(Meter):
    """Tells one bit for each resource: whether the total exceeds `margin` (γ) times the capacity."""

    margin: list[float]
    tells_turnover: bool

    def readings(self, totals: list[float]) -> list[Message]:
        limits = zip(totals, self.margin, self.capacity, strict=True)
        bits = tuple(int(total > margin * capacity) for total, margin, capacity in limits)
        readings: list[Message] = [Turnover(self.round)] if self.turnover and self.tells_turnover else []
        if self.lockstep or any(bits):  # on the wall clock, silence means 0
            readings.append(Capacity(self.round, bits))
        return readings


@dataclass(kw_only=True)
class LoadMeter(Meter):
    """Tells each resource's total."""

    def readings(self, totals: list[float]) -> list[Message]:
        return [Load(self.round, tuple(totals))]
