"""What the round-based control units have in common: gathering the servers' readings and opening the next round."""

from dataclasses import dataclass

from apportion.protocol.messages.encoding import BadMessageError, StaleMessageError
from apportion.protocol.messages.message import Message
from apportion.protocol.messages.rounds import Present, RollCall, Tick, Unheard
from apportion.protocol.messages.share import Capacity, Load
from apportion.protocol.roles.role import Broadcast, Effects, Finish, Role, Send
from apportion.protocol.roles.rounds import CONTROL_UNITS_TURN, HEARTBEAT_ROUNDS, SILENCE_ROUNDS, RoundRole

_HEARD = (Capacity, Load, Tick)
_PASSED_ON = (Unheard, RollCall, Present)


@dataclass(kw_only=True)
class RoundUnit(RoundRole):
    """While some server is gone it signals nothing, so that the agents fall back to their safe shares."""

    turn = CONTROL_UNITS_TURN

    servers: dict[str, list[int]]  # the resources that each one meters

    def __post_init__(self) -> None:
        self.round = 0  # the one under way
        self.resources = sum(map(len, self.servers.values()))
        self.signalled_in = 0  # the round last opened by `signals`
        self._readings: list[float | None] = [None] * self.resources
        self._read_to = dict.fromkeys(self.servers, -1)  # the round of each one's latest reading
        self._heard_in = dict.fromkeys(self.servers, 0)  # the round in which each last told anything
        self._awaited = set(self.servers)  # in lock-step
        self._awaiting_tick: set[str] = set()
        self._calling_roll: set[str] = set()  # the servers that wait to hear that some agent is in reach
        self._spoke_in = 0
        self._is_new = False  # it has resumed, and has yet to open a round

    def signals(self, readings: list[float | None]) -> list[Message]:
        """The broadcasts that open `round`, given each resource's reading in the round before. None is silence."""
        return []

    def ends_turn(self, message: Message) -> bool:
        return isinstance(message, Capacity | Load)

    def stand_in(self, round_number: int) -> Role:
        unit = _StandIn(rounds=self.rounds, lockstep=True, sample_every=self.sample_every, servers=self.servers)
        unit.round = round_number
        return unit

    def start(self, now: float) -> Effects:
        if not self.lockstep:
            yield self.timer_for(self.round)

    def resume(self, now: float) -> Effects:
        """In lock-step the servers' next messages tell it the round."""
        self._is_new = True
        self._skip_to(0 if self.lockstep else self.next_round(now))
        return self.start(now)

    def receive(self, now: float, sender: str, message: Message) -> Effects:
        if not isinstance(message, _HEARD):
            yield from self._pass_on(sender, message)
            return
        self.check_round(message.round)
        if self.lockstep and message.round > self.round and not self._is_new:
            raise BadMessageError("that round has not begun")
        if not isinstance(message, Tick):
            values = message.bits if isinstance(message, Capacity) else message.totals
            if len(values) != len(self.servers[sender]):
                raise BadMessageError("the reading is for another number of resources")
            if isinstance(message, Capacity) and max(values) > 1:
                raise BadMessageError("no such bit")
            if message.round <= self._read_to[sender]:
                raise StaleMessageError
            self._read_to[sender] = message.round
            for position, resource in enumerate(self.servers[sender]):
                self._readings[resource] = values[position]
        if self.lockstep and message.round > self.round:
            self._skip_to(message.round)
        if not (self.lockstep and isinstance(message, Tick)):
            self._heard_in[sender] = self.round
        elif message.round < self.round:
            yield Send(sender, Tick(self.round))
        else:
            self._awaiting_tick.add(sender)
        if self.lockstep and message.round == self.round:
            self._awaited.discard(sender)
            if not self._awaited:
                yield from self.open_next_round()

    def wake(self, now: float, timer: str) -> Effects:
        yield from self.open_next_round()
        yield self.timer_for(self.round)

    def open_next_round(self) -> Effects:
        if self.round >= self.rounds:
            yield Finish()
            return
        blind = self.round - min(self._heard_in.values()) >= SILENCE_ROUNDS
        self.round += 1
        self._awaited, self._is_new = set(self.servers), False
        readings, self._readings = self._readings, [None] * self.resources
        signals = []
        if not blind:
            signals, self.signalled_in = self.signals(readings), self.round
        if not signals and (self.lockstep or (not blind and self.round - self._spoke_in >= HEARTBEAT_ROUNDS)):
            signals = [Tick(self.round)]
        if signals:
            self._spoke_in = self.round
        yield from map(Broadcast, signals)
        if self._awaiting_tick:
            yield from (Send(server, Tick(self.round)) for server in sorted(self._awaiting_tick))
            self._awaiting_tick.clear()

    def _pass_on(self, sender: str, message: Message) -> Effects:
        assert isinstance(message, _PASSED_ON)
        if isinstance(message, Unheard):
            yield Broadcast(message)
            return
        self.check_round(message.round)
        if isinstance(message, Present):
            yield from (Send(server, message) for server in sorted(self._calling_roll))
            self._calling_roll.clear()
        elif self.lockstep and (message.round <= self.round or self._is_new):
            self._calling_roll.add(sender)
            yield Broadcast(message)

    def _skip_to(self, round_number: int) -> None:
        self.round, self._awaited = round_number, set(self.servers)
        self._heard_in = dict.fromkeys(self.servers, round_number)


class _StandIn(RoundUnit):
    def start(self, now: float) -> Effects:
        self._awaiting_tick = set(self.servers)  # one that had asked for a tick may have asked the last process
        return self.open_next_round()

    def receive(self, now: float, sender: str, message: Message) -> Effects:
        return super().receive(now, sender, message) if isinstance(message, _HEARD + _PASSED_ON) else ()
