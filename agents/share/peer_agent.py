"""Agents that talk to their neighbours on a graph, with no control unit."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

from apportion.protocol.messages.message import Message
from apportion.protocol.messages.rounds import Join, Leave, Tick
from apportion.protocol.roles.draws import Seeded
from apportion.protocol.roles.peers import LockStepPeer, PeerRole, WallClockPeer
from apportion.protocol.roles.role import Effect, Effects, Send
from apportion.protocol.roles.rounds import of_this_round

from .agent_role import AgentRole
from .rule import ShareRule


@dataclass(kw_only=True)
class PeerAgent(ShareRule, Seeded):
    """The rule of one agent in a peer-to-peer algorithm, so each of its columns is a plain float.

    In each round it hears what its neighbours sent in the round before, takes a `step`, and sends each neighbour one
    message. If the algorithm has servers, it also hears their readings.
    """

    neighbours: list[str]  # agents, in the order of their names

    @abstractmethod
    def hear(self, sender: str, message: Any) -> None:
        """Takes note of a message. None comes from a neighbour that is absent, or whose message was lost."""

    def restart(self) -> None:
        """Comes in place of the first step after a crash. The rule is new, and its neighbours have not forgotten it."""

    @abstractmethod
    def message_for(self, neighbour: str) -> Message | None:
        """What that neighbour is told in this round, after the step. Its field `round` must be `self.round`."""


@dataclass(kw_only=True)
class _Peer(AgentRole[PeerAgent], PeerRole):
    lag = 1

    def __post_init__(self) -> None:
        AgentRole.__post_init__(self)
        super(AgentRole, self).__post_init__()
        self._first_round = self.join  # a restart moves `join`

    def ignoring(self, signal: Message) -> Message | None:
        return self.rule.ignoring(signal)

    def hear(self, sender: str, message: Message) -> None:
        if type(message) not in (Join, Leave, Tick):
            self.rule.hear(sender, message)

    def play(self, round_number: int) -> Effects:
        if self._is_leaving(round_number):
            return self._leave(self.peers, round_number)
        rule = self.rule
        rule.round = round_number
        if self._log.rounds_played:
            rule.step()
        elif round_number > self._first_round:
            rule.restart()
        effects: list[Effect] = []
        demands = self._add_demands(effects)
        for column in rule.share:
            rule.require_finite(column, "the share")
        # Where a server does not run, only the observer learns the shares.
        effects = [effect for effect in effects if isinstance(effect, Send) and effect.to in self._neighbours]
        for neighbour in rule.neighbours:
            message = rule.message_for(neighbour) or Tick(round_number)
            effects.append(Send(neighbour, of_this_round(message, rule, "message_for")))
        return self._end_round(effects, demands)


class LockStepPeerAgent(_Peer, LockStepPeer):
    """Plays a `PeerAgent` in lock-step."""


class WallClockPeerAgent(_Peer, WallClockPeer):
    """Plays a `PeerAgent` on the wall clock."""
