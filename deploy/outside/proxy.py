"""The role that represents an outside program. It sends no messages of its own, and reports for the program."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import msgspec

from apportion.agents.share.agent_role import AgentRole
from apportion.agents.share.rule import ShareRule
from apportion.protocol.messages.encoding import BadMessageError, StaleMessageError
from apportion.protocol.messages.message import Message, Plane
from apportion.protocol.messages.rounds import Join, Leave, Tick
from apportion.protocol.roles.role import Effect, Effects, Finish, Report, SetTimer
from apportion.protocol.roles.rounds import CHECKS, round_of

from .attendance import ATTENDANCE
from .conduct import CONDUCT, Bounds, Breach, Conduct
from .evidence import EVIDENCE


class ObservedShares(ShareRule):
    """Holds the shares and their average. The proxy sets the shares, so `step` does nothing."""

    def step(self) -> None:
        pass


@dataclass(kw_only=True)
class Proxy(AgentRole[ObservedShares]):
    """Checks the program's messages, and closes a round once the program has taken its turn with every neighbour.

    A message is forwarded only if its receiver will accept it, so the score and the servers see the same messages.
    """

    algorithm: str
    parameters: dict[str, Any]  # the settings of the program's rule, except those that every rule has
    relays: list[str]
    neighbours: list[str]  # the roles with which the program takes turns
    has_control_unit: bool
    patience: float
    evidence: str  # a key of `EVIDENCE`
    attendance: str  # a key of `ATTENDANCE`
    wait_seconds: float  # how long to wait for the program to connect
    listen: dict[str, str] = field(default_factory=dict)  # the address at which the program reaches each role
    program_key: str = ""  # the program's public key

    def __post_init__(self) -> None:
        super().__post_init__()
        agent = self.parameters | vars(self.rule) | {"servers": self.servers, "masking": self.masking}
        self._evidence, self._bounds = EVIDENCE[self.evidence](agent), Bounds(agent, has_need=bool(self.need))
        self._attendance = ATTENDANCE[self.attendance](self.neighbours, self.join, self.rounds)
        self._last_turns: dict[str, Any] = {}  # by neighbour
        self._open_rounds: defaultdict[int, dict[str, Message]] = defaultdict(dict)
        self._has_finished = False
        self._turns, self._rounds_late = 0, 0.0
        self.conduct = Conduct(next_round=self.join)
        self.is_connected = True  # whether the last message to the program could be sent

    @property
    def rounds_late(self) -> float:
        """On the wall clock, the mean time from the start of a round to the program's turn, in rounds."""
        return self._rounds_late / max(self._turns, 1)

    def start(self, now: float) -> Effects:
        return [SetTimer("check", now + self.patience / CHECKS)]

    def resume(self, now: float) -> Effects:
        self.conduct.next_round = max(self.join, self.next_round(now))
        return self._give_up("lost the process that stood in for it")

    def receive(self, now: float, sender: str, message: Message) -> Effects:
        self._attendance.hear(sender, message)
        self._evidence.hear(sender, message)
        return ()

    def wake(self, now: float, timer: str) -> Effects:
        is_lost = self._attendance.is_lost_after_check(now, self.conduct.next_round)
        return self._give_up(self._silence()) if is_lost else self.start(now)

    def snapshot(self, now: float) -> Iterable[Report]:
        return [*self._log.everything(), self._report()]

    def stop(self, now: float) -> Effects:
        if self._attendance.idle_checks > CHECKS / 2:
            self.conduct.loss = self._silence()
        return self.snapshot(now)

    def note_refusal(self, cause: str) -> None:
        self.conduct.refused += 1
        self.conduct.first_refusal = self.conduct.first_refusal or cause

    def take(self, now: float, to: str, message: Any) -> Effects:
        """Handles a message from the program. Raises `BadMessageError`, with no change of state, to refuse it."""
        last = self._last_turns.get(to)
        if type(message) is Join and (message.round != self.join or last is not None):
            raise BadMessageError(f"it joins in round {self.join}, and must say so before its first turn")
        if (round_number := round_of(message)) is None:
            return ()
        if round_number > self.rounds or not self._attendance.has_begun(now, round_number):
            raise BadMessageError(f"round {round_number} has not begun")
        if not self._is_turn(to, message):
            return ()
        if last is not None and (round_number <= last.round or type(last) is Leave):
            if message == last or (type(message) is Tick and not self.has_control_unit):
                return ()  # a repeat, which answers a roll call or shows a neighbour that the program is alive
            raise StaleMessageError(f"it has already taken its turn of round {last.round}")
        if round_number < self.join or (round_number >= self.leave and type(message) is not Leave):
            raise BadMessageError(f"it takes part from round {self.join} to round {self.leave - 1}")
        if type(message) is self._evidence.message:
            self._evidence.check(to, message)
        self._last_turns[to] = self._open_rounds[round_number][to] = message
        self._turns, self._rounds_late = self._turns + 1, self._rounds_late + max(now - round_number, 0.0)
        return self._close_rounds()

    def _is_turn(self, to: str, message: Message) -> bool:
        """Returns whether the message is a turn. A user's algorithm may also send a server other messages."""
        if to in self._evidence.links:
            return type(message) in (self._evidence.message, Tick, Leave)
        return type(message) in (Tick, Leave) or message.plane is not Plane.UPKEEP

    def _close_rounds(self) -> list[Effect]:
        effects: list[Effect] = []
        turns = self._last_turns.values()
        if len(turns) < len(self.neighbours):
            return effects
        reached = min(math.inf if type(turn) is Leave else turn.round for turn in turns)
        gone_from = min(max(turn.round for turn in turns), self.leave) if reached == math.inf else math.inf
        while not self._has_finished and self.conduct.next_round <= reached:
            effects += self._depart() if self.conduct.next_round >= gone_from else self._close_round()
        return effects

    def _close_round(self) -> list[Effect]:
        rule, conduct, evidence = self.rule, self.conduct, self._evidence
        rule.round, conduct.next_round, self._attendance.idle_checks = conduct.next_round, conduct.next_round + 1, 0
        turns = self._open_rounds.pop(rule.round, {})
        conduct.rounds_missed += len(turns) < len(self.neighbours)
        evidence.advance(rule.round, turns)
        rule.share = list(evidence.shares)
        if self._need and not evidence.is_declared:
            self._need.begin_round(rule.round)
            rule.share = self._taken()
        if (j := self._bounds.broken_by(rule.share)) is not None:
            conduct.rounds_out_of_bounds += 1
            conduct.first_breach = conduct.first_breach or Breach(rule.round, rule.resources[j], rule.share[j])
        self._has_finished = rule.round >= self.rounds
        amounts = rule.each.to_bytes([rule.share[j] for resources in self.servers.values() for j in resources])
        return self._end_round([self._report()] if self._has_finished else [], amounts)

    def _depart(self) -> Effects:
        """Handles the program's leaving. Only an agent with a need may leave before its `leave` round."""
        if self.conduct.next_round < self.leave and not self._need:
            return self._give_up("left before its time")
        self._has_finished = True
        return [self._report(), *self._leave((), self.conduct.next_round)]

    def _give_up(self, cause: str) -> Effects:
        self.conduct.loss, self._has_finished = cause, True
        return [*self._log.everything(), self._report(), Finish()]

    def _silence(self) -> str:
        return "stopped answering" if self.is_connected else "closed its connection"

    def _report(self) -> Report:
        return Report(CONDUCT, self.conduct.next_round, (msgspec.to_builtins(self.conduct),))
