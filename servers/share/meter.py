"""A meter owns some resources. Each round it adds up what the agents take and tells the control unit."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass

from apportion.protocol.messages.contract import CONTROL_UNIT
from apportion.protocol.messages.encoding import BadMessageError, StaleMessageError
from apportion.protocol.messages.message import Message
from apportion.protocol.messages.rounds import Join, Leave, Present, RollCall, Tick, Turnover
from apportion.protocol.messages.share import Capacity, Demand, Load
from apportion.protocol.roles.role import Effect, Effects, Finish, Report, Role, Send, SetTimer
from apportion.protocol.roles.rounds import HEARTBEAT_ROUNDS, SERVERS_TURN, SILENCE_ROUNDS, RoundRole, TickStandIn

from .attendance import CHECKS, Attendance, Wait
from .meter_log import MeterLog
from .totals import condensed, has_negative, totals_of

BACK = "back"
"""The topic of a report that names an agent which spoke again after the meter had given up on it."""

_HEARD = (Demand, Join, Leave, Tick, Present)


@dataclass(kw_only=True)
class Meter(RoundRole, ABC):
    turn = SERVERS_TURN

    capacity: list[float]
    agents: dict[str, int]  # each with the number that it plays
    signed: bool  # a demand may be below 0
    patience: float  # how long a silent agent is waited for, in the clock's units
    totals_every: int = 1  # the observer is told the totals of these rounds

    def __post_init__(self) -> None:
        self.round = 0  # the one being metered
        self.turnover = False  # in this round
        self._attendance, self._wait = Attendance(self.agents), Wait()
        self._log = MeterLog(self.capacity, self.totals_every)
        self._amounts: dict[str, bytes] = {}  # the latest demand of each agent present, condensed
        self._demanded_to: dict[str, int] = {}  # the round of each one's latest demand
        self._round_has_begun = True  # in lock-step the meter may get to a round before the control unit does
        self._knows_round = True
        self._spoke_in = 0
        self._passed_on: int | None = None  # the round whose `Present` it has passed on since the last check

    @abstractmethod
    def readings(self, totals: list[float]) -> list[Message]:
        """What the control unit is told of this round."""

    def ends_turn(self, message: Message) -> bool:
        return isinstance(message, Demand)

    def stand_in(self, round_number: int) -> Role:
        return TickStandIn(
            round=round_number, rounds=self.rounds, listeners=[CONTROL_UNIT], repeat_seconds=self.patience
        )

    def start(self, now: float) -> Effects:
        yield SetTimer("check", now + self.patience / CHECKS) if self.lockstep else self.timer_for(self.round)

    def resume(self, now: float) -> Effects:
        """In lock-step the next message tells it the round. It waits once for the agents that are not there."""
        if self.lockstep:
            self._knows_round = self._round_has_begun = False
        else:
            self.round = self.next_round(now)
        self._attendance.restart(-1 if self.lockstep else self.round)
        return self.start(now)

    def receive(self, now: float, sender: str, message: Message) -> Effects:
        assert isinstance(message, _HEARD)
        if isinstance(message, Present):
            return self._hear_present(sender, message)
        attendance = self._attendance
        effects: list[Effect] = []
        if isinstance(message, Join):
            attendance.expect(sender, message.round)
            attendance.heard_in[sender] = message.round - 1
        else:
            self._check(sender, message)
            if not self._knows_round:
                self.round, self._knows_round = message.round, True
            attendance.heard_in[sender] = message.round if self.lockstep else self.round
        if isinstance(message, Demand):
            if sender not in self._amounts:
                effects += self._welcome(sender)
            self._amounts[sender] = condensed(message.amounts, len(self.capacity))
        else:  # from an agent, all of these say that it takes nothing for now
            self._drop_demand(sender)
        if self.lockstep:
            effects += self._take_turn(sender, message)
        if isinstance(message, Leave) and not self.lockstep:
            attendance.forget(sender)
        return effects

    def wake(self, now: float, timer: str) -> Effects:
        attendance, wait = self._attendance, self._wait
        if not self.lockstep:
            late = attendance.silent_for(min(self.patience, SILENCE_ROUNDS), self.round)
            self._give_up_on(attendance.silent_for(self.patience, self.round) if late else [])
            yield from self._close_round(late)
            yield self.timer_for(self.round)
            return
        yield SetTimer("check", now + self.patience / CHECKS)
        wait.check()
        self._passed_on = None
        if not self._round_has_begun:
            if wait.checks % CHECKS == 2:
                # The agents are gone, another server holds the round up, or a new control unit needs this turn.
                yield Send(CONTROL_UNIT, Tick(max(self.round - 1, 0)))
        elif wait.is_over and (wait.others_are_in_reach or not attendance.misses_anyone):
            self._give_up_on(list(attendance.awaited))
            yield from self._close_round([])
        elif wait.calls_for_roll:
            yield Send(CONTROL_UNIT, RollCall(self.round))

    def stop(self, now: float) -> Effects:
        return self._log.everything()

    def snapshot(self, now: float) -> Iterable[Report]:
        return self._log.everything()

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

    def _take_turn(self, sender: str, message: Demand | Join | Leave | Tick) -> Effects:
        """In lock-step. Only an awaited message is progress, so the repeats that a roll call brings are not."""
        attendance, is_current = self._attendance, message.round >= self.round
        begins_round = is_current and not self._round_has_begun and type(message) is not Join
        if begins_round or sender in attendance.awaited:
            self._wait.checks = 0
        self._round_has_begun |= begins_round
        if type(message) is Leave:
            attendance.forget(sender)
        if is_current and sender != CONTROL_UNIT:
            attendance.awaited.discard(sender)
            attendance.is_attended |= type(message) is not Join
        if not self._round_has_begun or attendance.awaited:
            return ()
        if attendance.is_attended or not attendance.misses_anyone:
            return self._close_round([])
        return [Send(CONTROL_UNIT, RollCall(self.round))] if begins_round else ()

    def _hear_present(self, sender: str, message: Present) -> Effects:
        """Another server may be the one that called the roll, so an agent's answer is passed on."""
        self.check_round(message.round)
        if sender != CONTROL_UNIT and message.round != self._passed_on:
            self._passed_on = message.round
            yield Send(CONTROL_UNIT, message)
        if self.lockstep and self._round_has_begun and message.round == self.round:
            self._wait.is_answered = self._attendance.is_attended = True
            if not self._attendance.awaited:
                yield from self._close_round([])

    def _welcome(self, agent: str) -> Effects:
        attendance = self._attendance
        self.turnover |= self.round > 0
        if agent not in attendance.due_from:
            attendance.awaited.add(agent)
            yield Report(BACK, self.round, (agent,))
        attendance.expect(agent, attendance.due_from.get(agent, self.round))

    def _drop_demand(self, agent: str) -> None:
        self.turnover |= self._amounts.pop(agent, None) is not None

    def _give_up_on(self, agents: list[str]) -> None:
        for agent in agents:
            self._drop_demand(agent)
            self._attendance.give_up_on(agent)

    def _close_round(self, late: list[str]) -> Effects:
        attendance, closed = self._attendance, self.round
        if late or attendance.given_up:
            yield from (Send(CONTROL_UNIT, notice) for notice in attendance.notices(closed, late))
        totals = totals_of(b"".join(self._amounts.values()), len(self.capacity))
        for reading in self.readings(totals) or [Tick(closed)] * (closed - self._spoke_in >= HEARTBEAT_ROUNDS):
            self._spoke_in = closed
            yield Send(CONTROL_UNIT, reading)
        if self._log.add(closed, totals):
            yield self._log.trace()
        if closed == self.rounds:
            yield from self._log.everything()
            yield Finish()
            return
        if self.is_sampled(closed):
            yield self._log.sample()
        self.round, self.turnover, self._round_has_begun, self._wait.checks = closed + 1, False, False, 0
        attendance.open_round(self.round)
        if self.lockstep and not attendance.awaited:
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
