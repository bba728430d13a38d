"""The roles that run a meter under a control unit: when a round is closed, and how silent agents are handled."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import repeat
from typing import Any

from apportion.protocol.messages.contract import CONTROL_UNIT
from apportion.protocol.messages.encoding import BadMessageError
from apportion.protocol.messages.message import Message
from apportion.protocol.messages.rounds import Join, Leave, Present, RollCall, Tick, Turnover, Unheard
from apportion.protocol.roles.role import Effect, Effects, Report, Role, Send, SetTimer
from apportion.protocol.roles.rounds import (
    BACK,
    CHECKS,
    HEARTBEAT_ROUNDS,
    SILENCE_ROUNDS,
    LockStepRole,
    TickStandIn,
    of_this_round,
)

from .attendance import Attendance, Wait
from .meter_role import MeterRole

_KEEPS_TURNS = (Join, Leave, Tick)
_FROM_RELAYS = (RollCall, Turnover, Unheard)


@dataclass(kw_only=True)
class Reporter(MeterRole):
    """Sends the rule's readings to the control unit, with notices that name the agents that it does not hear."""

    above: str = CONTROL_UNIT  # for a relay, the server to which it reports
    relays: Sequence[str] = ()  # those of its callers that are relays

    def __post_init__(self) -> None:
        super().__post_init__()
        self._attendance = Attendance(self.agents)
        self._spoke_in = 0
        self._passed_on: int | None = None  # the round whose `Present` it has passed on since the last check

    def _note_absence(self, sender: str, message: Join | Leave | Tick) -> None:
        """Handles a `Join`, `Leave` or `Tick`. From an agent, each means that it currently takes nothing."""
        if isinstance(message, Join):
            self._attendance.expect(sender, message.round)
            self._attendance.heard_in[sender] = message.round - 1
        self._drop_demand(sender)

    def _welcome(self, agent: str) -> list[Effect]:
        attendance, rule = self._attendance, self.rule
        rule.turnover |= rule.round > 0
        was_given_up = agent not in attendance.due_from
        if was_given_up:
            attendance.awaited.add(agent)
        attendance.expect(agent, attendance.due_from.get(agent, rule.round))
        return [Report(BACK, rule.round, (agent,))] if was_given_up else []

    def _pass_on(self, sender: str, present: Present) -> Effects:
        """Forwards an answer to a roll call. It goes to the control unit, as another server may have asked for it."""
        if sender == self.above:
            yield from (Send(relay, present) for relay in self.relays)
        elif present.round != self._passed_on:
            self._passed_on = present.round
            yield Send(self.above, present)

    def _hear_relay(self, message: Message) -> Effects:
        self.rule.turnover |= type(message) is Turnover
        return () if type(message) is Turnover else [Send(self.above, message)]

    def _give_up_on(self, agents: list[str]) -> None:
        for agent in agents:
            self._drop_demand(agent)
            self._attendance.give_up_on(agent)

    def _report(self, readings: list[Message], totals: list[float], late: Sequence[str]) -> list[Effect]:
        attendance, closed = self._attendance, self.rule.round
        effects: list[Effect] = []
        if late or attendance.given_up:
            effects += map(Send, repeat(self.above), attendance.notices(closed, late))
        for reading in readings:
            self._spoke_in = closed
            effects.append(Send(self.above, of_this_round(reading, self.rule, "readings")))
        self._end_round(effects, totals)
        attendance.open_round(closed + 1)
        return effects


class LockStepMeter(Reporter, LockStepRole):
    """Closes a round when every awaited agent has been heard, or when it has given up on the rest."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._wait = Wait()
        self._round_has_begun = True  # the meter may reach a round before the control unit does
        self._knows_round = True

    def ends_turn(self, message: Message) -> bool:
        return isinstance(message, self.demand_types)

    def stand_in(self, round_number: int) -> Role:
        return TickStandIn(
            round=round_number, rounds=self.rounds, listeners=[CONTROL_UNIT], repeat_seconds=self.patience
        )

    def start(self, now: float) -> Effects:
        return [SetTimer("check", now + self.patience / CHECKS)]

    def resume(self, now: float) -> Effects:
        """After a restart, the meter learns the round from the next message. It waits once for any absent agents."""
        self._knows_round = self._round_has_begun = False
        self._attendance.restart(-1)
        return self.start(now)

    def receive(self, now: float, sender: str, message: Any) -> Effects:
        if type(message) not in self.demand_types:
            return self._hear_other(sender, message)
        sent_in = message.round
        if sent_in > self.rule.round:
            self._check_later_round(sent_in)
        is_new = self._take_demand(sender, message)
        if not self._knows_round:
            self.rule.round, self._knows_round = sent_in, True
        self._attendance.heard_in[sender] = sent_in
        if is_new:
            return [*self._welcome(sender), *self._take_turn(sender, sent_in)]
        return self._take_turn(sender, sent_in)

    def wake(self, now: float, timer: str) -> Effects:
        attendance, wait = self._attendance, self._wait
        yield from self.start(now)
        wait.check()
        self._passed_on = None
        if not self._round_has_begun:
            if wait.checks % CHECKS == 2:
                # Either the agents are gone, another server is delaying the round, or a restarted control unit needs
                # this server's message.
                yield from self._ask_for_the_round(max(self.rule.round - 1, 0))
        elif wait.is_over and (wait.others_are_in_reach or not attendance.misses_anyone):
            self._give_up_on(list(attendance.awaited))
            yield from self._close_round()
        elif wait.calls_for_roll:
            yield Send(self.above, RollCall(self.rule.round))

    def _hear_other(self, sender: str, message: Any) -> Effects:
        """Handles any message but a demand."""
        kind, attendance = type(message), self._attendance
        if kind in _FROM_RELAYS:
            return self._hear_relay(message)
        if kind is Present:
            self.check_round(message.round)
            return self._hear_present(sender, message)
        if kind is not Join:
            self._check_later_round(message.round)
        if kind not in _KEEPS_TURNS:
            self.rule.hear(sender, message)
            return ()
        self._note_absence(sender, message)
        if kind is not Join:
            if not self._knows_round:
                self.rule.round, self._knows_round = message.round, True
            attendance.heard_in[sender] = message.round
        if kind is Leave:
            if sender in attendance.awaited:
                self._wait.checks = 0
            attendance.forget(sender)
        return self._take_turn(sender, message.round, is_present=kind is not Join)

    def _check_later_round(self, sent_in: int) -> None:
        self.check_round(sent_in)
        if self._knows_round and sent_in > self.rule.round + 1:
            raise BadMessageError("that round has not begun")

    def _take_turn(self, sender: str, sent_in: int, is_present: bool = True) -> Effects:
        """Notes that `sender` has taken its turn, and may close the round if it was the last to do so.

        Only an awaited message counts as progress, so the repeats that a roll call causes do not.
        """
        attendance, is_current = self._attendance, sent_in >= self.rule.round
        awaited = attendance.awaited
        if sender in awaited:
            self._wait.checks = 0
        if is_current and sender != CONTROL_UNIT:
            awaited.discard(sender)
            attendance.is_attended |= is_present
        had_begun = self._round_has_begun
        if not had_begun:
            if not (is_current and is_present):
                return ()
            self._round_has_begun, self._wait.checks = True, 0
        if awaited:
            return ()
        if attendance.is_attended or not attendance.misses_anyone:
            return self._close_round()
        return () if had_begun else [Send(self.above, RollCall(self.rule.round))]

    def _hear_present(self, sender: str, message: Present) -> Effects:
        yield from self._pass_on(sender, message)
        if self._round_has_begun and message.round == self.rule.round:
            self._wait.is_answered = self._attendance.is_attended = True
            if not self._attendance.awaited:
                yield from self._close_round()

    def _close_round(self) -> Effects:
        closed, totals = self.rule.round, self._totals()
        down = self._relays_down() if self.relays else ()
        effects = self._report(self.rule.readings(totals) or [Tick(closed)], totals, down)
        self._round_has_begun, self._wait.checks = False, 0
        if not self._attendance.awaited:
            effects += self._ask_for_the_round(closed)
        return effects

    def _relays_down(self) -> list[str]:
        return [relay for relay in self.relays if relay not in self._amounts]

    def _ask_for_the_round(self, closed: int) -> Effects:
        """Sends the control unit a tick, which it answers when the next round begins."""
        return [Send(CONTROL_UNIT, Tick(closed))]


class WallClockMeter(Reporter):
    """Closes each round by its own timer, with the latest demand of each agent that it has not given up on."""

    def start(self, now: float) -> Effects:
        return [self.timer_for(self.rule.round)]

    def resume(self, now: float) -> Effects:
        self.rule.round = self.next_round(now)
        self._attendance.restart(self.rule.round)
        return self.start(now)

    def receive(self, now: float, sender: str, message: Any) -> Effects:
        kind = type(message)
        is_demand = kind in self.demand_types
        if not is_demand and kind in _FROM_RELAYS:
            return self._hear_relay(message)
        if kind is not Join:
            self.check_round(message.round)
        if kind is Present:
            return self._pass_on(sender, message)
        is_new = is_demand and self._take_demand(sender, message)
        self._attendance.heard_in[sender] = self.rule.round
        if kind in _KEEPS_TURNS:
            self._note_absence(sender, message)
        elif not is_demand:
            self.rule.hear(sender, message)
        if kind is Leave:
            self._attendance.forget(sender)
        return self._welcome(sender) if is_new else ()

    def wake(self, now: float, timer: str) -> Effects:
        attendance, closed = self._attendance, self.rule.round
        late = attendance.silent_for(min(self.patience, SILENCE_ROUNDS), closed)
        self._give_up_on(attendance.silent_for(self.patience, closed) if late else [])
        totals = self._totals()
        readings = self.rule.readings(totals) or [Tick(closed)] * (closed - self._spoke_in >= HEARTBEAT_ROUNDS)
        yield from self._report(readings, totals, late)
        yield self.timer_for(closed + 1)
