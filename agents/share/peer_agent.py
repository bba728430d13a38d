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
    """The base class of an agent's rule in a peer-to-peer share algorithm.

    A subclass defines `hear`, `step` and `message_for`. In each round the agent receives the messages that its
    neighbours sent in the previous round, takes a `step`, and sends each neighbour one message. If the algorithm has
    servers, the agent also receives their readings.

    Each object computes for exactly one agent. So `share`, `average`, `low` and `high` are lists with a plain float for
    each resource. The other attributes are as in `RoundAgent`, and `random` is a seeded `random.Random`.
    """

    neighbours: list[str]
    """The names of the neighbouring agents, in sorted order."""

    @abstractmethod
    def hear(self, sender: str, message: Any) -> None:
        """Called with each `message` that a neighbour or a server sent in the previous round.

        `sender` is the name of that neighbour or server. The method is not called for a neighbour that is absent, or
        whose message was lost.
        """

    def restart(self) -> None:
        """Called in place of the first `step` after a crash. By default it does nothing.

        The rule object is new and has lost its state, but the neighbours still have theirs.
        """

    @abstractmethod
    def message_for(self, neighbour: str) -> Message | None:
        """Returns the message to send to `neighbour` after this round's step, or None if there is none.

        The message's field `round` must be `self.round`.
        """


@dataclass(kw_only=True)
class _Peer(AgentRole[PeerAgent], PeerRole):
    lag = 1

    def __post_init__(self) -> None:
        AgentRole.__post_init__(self)
        super(AgentRole, self).__post_init__()
        self._first_round = self.join  # kept because a restart changes `join`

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
        # Drop the demands to servers that do not run. Only the observer then learns those shares.
        effects = [effect for effect in effects if isinstance(effect, Send) and effect.to in self._neighbours]
        for neighbour in rule.neighbours:
            message = rule.message_for(neighbour) or Tick(round_number)
            effects.append(Send(neighbour, of_this_round(message, rule, "message_for")))
        return self._end_round(effects, demands)


class LockStepPeerAgent(_Peer, LockStepPeer):
    """Runs a `PeerAgent` in lock-step."""


class WallClockPeerAgent(_Peer, WallClockPeer):
    """Runs a `PeerAgent` on the wall clock."""
