"""The roles that run a `RoundUnit`: when a round is opened, and how roll calls and notices are forwarded."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from msgspec.structs import astuple

from apportion.protocol.messages.encoding import BadMessageError, StaleMessageError
from apportion.protocol.messages.message import Message, Plane
from apportion.protocol.messages.rounds import Present, RollCall, Tick, Unheard
from apportion.protocol.messages.share import Capacity
from apportion.protocol.roles.role import Broadcast, Effect, Effects, Finish, Role, RoleError, Send
from apportion.protocol.roles.rounds import (
    CONTROL_UNITS_TURN,
    HEARTBEAT_ROUNDS,
    SILENCE_ROUNDS,
    LockStepRole,
    RoundRole,
    of_this_round,
)
from apportion.protocol.roles.schedule import Schedule

from .round_unit import RoundUnit

_BITS = frozenset({0, 1})


@dataclass(kw_only=True)
class _UnitRole(RoundRole):
    """Gathers each round's readings for a `RoundUnit`."""

    turn = CONTROL_UNITS_TURN

    rule: RoundUnit
    schedule: Sequence[Sequence[float]] = ()  # for a rule that has a `capacity`, if that changes during the run

    def __post_init__(self) -> None:
        self._schedule = Schedule(self.schedule) if self.schedule else None
        self._servers = self.rule.servers
        self._resources = sum(map(len, self._servers.values()))
        self._readings: list[Any] = [None] * self._resources
        self._read_to = dict.fromkeys(self._servers, -1)  # the round of each server's latest reading
        self._skip_to(0)

    def _skip_to(self, round_number: int) -> None:
        self.rule.round = round_number
        self._heard_in = dict.fromkeys(self._servers, round_number)  # the round in which each server was last heard

    def _note_reading(self, sender: str, reading: Any) -> None:
        values, resources = astuple(reading)[-1], self._servers[sender]
        if len(values) != len(resources):
            raise BadMessageError("the reading has the wrong number of resources")
        if type(reading) is Capacity and not _BITS.issuperset(values):
            raise BadMessageError("a capacity bit is neither 0 nor 1")
        if reading.round <= self._read_to[sender]:
            raise StaleMessageError
        self._read_to[sender] = reading.round
        self.rule.note_reading(sender, reading)
        for position, resource in enumerate(resources):
            self._readings[resource] = values[position]

    def _next_signals(self) -> list[Message] | None:
        """Advances to the next round and returns its signals, or None while some server is presumed gone."""
        is_blind = self.rule.round - min(self._heard_in.values()) >= SILENCE_ROUNDS
        if self._schedule:
            vars(self.rule)["capacity"] = self._schedule.least(self.rule.round)
        self.rule.round += 1
        readings, self._readings = self._readings, [None] * self._resources
        if is_blind:
            return None
        signals = self.rule.signals(readings)
        if isinstance(signals, Message):
            raise RoleError(f"{type(self.rule).__name__}.signals must return a list of messages, and not one message")
        return signals or []


@dataclass(kw_only=True)
class LockStepUnit(_UnitRole, LockStepRole):
    """Opens a round when every server has closed the previous one. If no signal opens the round, a tick does."""

    opening_kind: str = Tick.kind  # the kind of signal on which agents take their turn

    def __post_init__(self) -> None:
        super().__post_init__()
        self._awaiting_tick: set[str] = set()
        self._calling_roll: set[str] = set()  # the servers that are waiting to learn that some agent is reachable
        self._is_new = False  # whether it has restarted and not yet opened a round

    def ends_turn(self, message: Message) -> bool:
        return message.plane is Plane.SIGNAL

    def stand_in(self, round_number: int) -> Role:
        rule = RoundUnit(rounds=self.rounds, servers=self._servers)
        unit = _StandIn(rounds=self.rounds, sample_every=self.sample_every, rule=rule)
        rule.round = round_number
        return unit

    def resume(self, now: float) -> Effects:
        """After a restart, the control unit learns the round from the servers' next messages."""
        self._is_new = True
        return ()

    def receive(self, now: float, sender: str, message: Any) -> Effects:
        is_reading = message.plane is Plane.SIGNAL
        if not is_reading and type(message) is not Tick:
            return self._pass_on(sender, message)
        rule, sent_in = self.rule, message.round
        if sent_in > rule.round:
            self.check_round(sent_in)
            if not self._is_new:
                raise BadMessageError("that round has not begun")
        if is_reading:
            self._note_reading(sender, message)
        if sent_in > rule.round:
            self._skip_to(sent_in)
        if is_reading:
            self._heard_in[sender] = rule.round
        elif sent_in == rule.round:
            self._awaiting_tick.add(sender)
        if sent_in < rule.round:
            return () if is_reading else [Send(sender, Tick(rule.round))]
        self._awaited.discard(sender)
        return () if self._awaited else self._open_next_round()

    def _skip_to(self, round_number: int) -> None:
        super()._skip_to(round_number)
        self._awaited = set(self._servers)

    def _open_next_round(self) -> Effects:
        rule = self.rule
        if rule.round >= self.rounds:
            return [Finish()]
        self._awaited.update(self._servers)
        self._is_new = is_open = False
        effects: list[Effect] = []
        for signal in self._next_signals() or ():
            effects.append(Broadcast(of_this_round(signal, rule, "signals")))
            is_open = is_open or signal.kind == self.opening_kind or signal.kind == Tick.kind
        if not is_open:
            effects.append(Broadcast(Tick(rule.round)))
        if self._awaiting_tick:
            effects += [Send(server, Tick(rule.round)) for server in sorted(self._awaiting_tick)]
            self._awaiting_tick.clear()
        return effects

    def _pass_on(self, sender: str, message: Message) -> Effects:
        if isinstance(message, RollCall | Present):
            self.check_round(message.round)
        match message:
            case Unheard():
                yield Broadcast(message)
            case Present():
                yield from (Send(server, message) for server in sorted(self._calling_roll))
                self._calling_roll.clear()
            case RollCall():
                if message.round <= self.rule.round or self._is_new:
                    self._calling_roll.add(sender)
                    yield Broadcast(message)
            case _:
                self.rule.hear(sender, message)


class _StandIn(LockStepUnit):
    def start(self, now: float) -> Effects:
        self._awaiting_tick = set(self._servers)  # a server may have sent its request for a tick to the crashed process
        return self._open_next_round()


class WallClockUnit(_UnitRole):
    """Opens each round by its own timer. After several rounds without a signal, it broadcasts a tick."""

    _spoke_in = 0

    def start(self, now: float) -> Effects:
        return [self.timer_for(self.rule.round)]

    def resume(self, now: float) -> Effects:
        self._skip_to(self.next_round(now))
        return self.start(now)

    def receive(self, now: float, sender: str, message: Any) -> Effects:
        if type(message) is Unheard:
            return [Broadcast(message)]
        self.check_round(message.round)
        if message.plane is Plane.SIGNAL:
            self._note_reading(sender, message)
        elif type(message) is not Tick:
            if type(message) not in (RollCall, Present):  # on the wall clock no round waits, so roll calls are ignored
                self.rule.hear(sender, message)
            return ()
        self._heard_in[sender] = self.rule.round
        return ()

    def wake(self, now: float, timer: str) -> Effects:
        if self.rule.round >= self.rounds:
            return [Finish()]
        signals, opened = self._next_signals(), self.rule.round
        if signals == [] and opened - self._spoke_in >= HEARTBEAT_ROUNDS:
            signals = [Tick(opened)]
        if signals:
            self._spoke_in = opened
        return [*map(Broadcast, signals or ()), self.timer_for(opened)]
