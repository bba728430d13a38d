"""The roles that run a `RoundAgent`: when it takes its turn, and what it does when the control unit is silent."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from apportion.formulas.columns import as_table
from apportion.protocol.messages.encoding import StaleMessageError
from apportion.protocol.messages.message import Message
from apportion.protocol.messages.rounds import Join, Present, RollCall, Tick, Unheard, checksum_of
from apportion.protocol.roles.role import Effect, Effects, Finish, Role, RoleError, Send
from apportion.protocol.roles.rounds import SILENCE_ROUNDS, LockStepRole, TickStandIn
from apportion.protocol.text import quote

from .agent_role import AgentRole
from .round_agent import RoundAgent

_MEMORY_ROUNDS = 20  # the safe share is the smallest share over at least this many rounds


@dataclass(kw_only=True)
class _Follower(AgentRole[RoundAgent]):
    """Passes the broadcasts to the rule, and makes it fall back to a safe share when they stop arriving."""

    # The relays that its demands pass through. If a server does not hear one of them, it does not hear this role.
    relays: Sequence[str] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        self.heeds_signals_from = self.join
        self._quiet_rounds = 0  # the rounds played since the last signal or, on the wall clock, tick
        self._unheard_to = -1  # the last round covered by a server's notice that it does not hear this role
        self._heard_to: dict[type[Message], int] = {}  # the round of the latest broadcast of each kind
        self._least = list(self.rule.share)  # the smallest share in the current block of `_MEMORY_ROUNDS` rounds
        self._least_before = list(self.rule.share)  # the same for the previous block
        self._has_messages = type(self.rule).messages is not RoundAgent.messages

    def ignoring(self, signal: Message) -> Message | None:
        return self.rule.ignoring(signal)

    def _announce(self) -> list[Effect]:
        """Tells the servers that the agent starts late, and finishes if it would start after the run ends."""
        joins: list[Effect] = [Send(server, Join(self.join)) for server in self._meters if self.join > 0]
        return [*joins, Finish()] if self.join > self.rounds else joins

    def _hear(self, signal: Any) -> None:
        if signal.round <= self._heard_to.get(type(signal), -1):
            raise StaleMessageError
        if self._log.rounds_played:
            self.rule.hear(signal)
        self._heard_to[type(signal)], self._quiet_rounds = signal.round, 0

    def _hear_notice(self, notice: Unheard) -> Effects:
        names = (self.rule.names[0], *self.relays)
        if self._log.rounds_played and any(checksum_of(name) in notice.agents for name in names):
            self._unheard_to = self.rule.round + SILENCE_ROUNDS
        return ()

    def _play(self, round_number: int, step: Callable[[], None]) -> Effects:
        if self._is_leaving(round_number):
            return self._leave(self._meters, round_number)
        rule, minimum, played = self.rule, self.rule.each.minimum, self._log.rounds_played
        rule.round = round_number
        self._quiet_rounds += 1
        if self._quiet_rounds > SILENCE_ROUNDS or round_number <= self._unheard_to:
            rule.fall_back(list(map(minimum, self._least, self._least_before)))
        elif played:
            step()
        effects: list[Effect] = []
        if self._has_messages:
            effects += (Send(server, message) for message in rule.messages() for server in self.servers)
        demands = self._add_demands(effects)
        if played % _MEMORY_ROUNDS == 0:
            self._least, self._least_before = list(rule.share), self._least
        self._least = list(map(minimum, self._least, rule.share))
        return self._end_round(effects, demands)


class LockStepAgent(_Follower, LockStepRole):
    """Plays a round when the control unit opens it, either with the rule's signal or with a tick."""

    def ends_turn(self, message: Message) -> bool:
        return type(message) is self.rule.signal

    def stand_in(self, round_number: int) -> Role:
        return TickStandIn(round=round_number, rounds=self.rounds, listeners=self._meters)

    def start(self, now: float) -> Effects:
        return self._announce() or self._play(0, self.rule.step)

    def resume(self, now: float) -> Effects:
        """After a restart, the role learns the current round from the next broadcast."""
        return self._announce() if self.join > self.rounds else ()

    def receive(self, now: float, sender: str, message: Any) -> Effects:
        kind, rule = type(message), self.rule
        if kind is Unheard:
            return self._hear_notice(message)
        opened = message.round
        self.check_round(opened)
        if kind is RollCall:
            return self._answer_roll_call(opened)
        if kind is not Tick:
            self._hear(message)
            if kind is not rule.signal:
                return ()
        if rule.round < opened and opened >= self.join:
            return self._play(opened, rule.stand_by if self._quiet_rounds else rule.step)
        return ()

    def _answer_roll_call(self, round_number: int) -> Effects:
        """Plays the round if the signal that opened it was lost. Otherwise repeats the demands, which may have been."""
        rule = self.rule
        if round_number < self.join:
            yield from self._announce()
        elif round_number > rule.round:
            yield from self._play(round_number, rule.stand_by if self._quiet_rounds else rule.step)
        else:
            if as_table(rule.share).min() < 0 <= as_table(rule.low).min():  # the server refused the negative demand
                raise RoleError(f"agent {quote(rule.names[0])}: {type(rule).__name__} took a share below 0 and `low`")
            repeats: list[Effect] = []
            self._add_demands(repeats)
            yield from repeats
        yield from (Send(server, Present(round_number)) for server in self._meters)


class WallClockAgent(_Follower):
    """Plays each round by its own timer, using the signals received by then.

    A tick carries no signal, but shows that the control unit is still running.
    """

    def start(self, now: float) -> Effects:
        return [*self._announce(), self.timer_for(self.join)]

    def resume(self, now: float) -> Effects:
        self.join = max(self.join, self.next_round(now))
        return self.start(now)

    def receive(self, now: float, sender: str, message: Any) -> Effects:
        if type(message) is Unheard:
            return self._hear_notice(message)
        self.check_round(message.round)
        if type(message) is Tick:
            self._quiet_rounds = 0
        elif type(message) is not RollCall:
            self._hear(message)
        return ()

    def wake(self, now: float, timer: str) -> Effects:
        yield from self._play(max(self.join, self.rule.round + 1), self.rule.step)
        yield self.timer_for(self.rule.round + 1)
