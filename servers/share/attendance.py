"""Tracks which agents a meter expects in a round, and which of them it has not heard.

A meter cannot tell a crashed agent from a disconnected one. After `patience` it continues without the agent, and keeps
reporting it to the control unit. An agent that is still running learns of this, and takes a safe share.

In lock-step a round must not end while every agent is unreachable. So before the meter continues without an agent, it
has the control unit broadcast a `RollCall`, and waits until some agent of the run answers.
"""

import heapq
from collections.abc import Iterable, Iterator

from apportion.protocol.messages.rounds import MOST_UNHEARD, Unheard, checksum_of
from apportion.protocol.roles.rounds import CHECKS, HEARTBEAT_ROUNDS

# This many roll calls in a row must be answered. A single answer may come over the first link that has recovered, just
# before the other links do.
_ANSWERS = 2


class Attendance:
    """Records which of one server's agents are present, which have been silent, and for how long."""

    def __init__(self, agents: Iterable[str]) -> None:
        # The first round of each agent, unless it has left or been given up on.
        self.due_from = dict.fromkeys(agents, 0)
        self.heard_in = dict.fromkeys(self.due_from, -1)  # the round in which each agent was last heard
        self.awaited = set(self.due_from)  # the agents that have yet to be heard in this round
        # The agents whose first round has come. Each round's work covers only these.
        self._due = dict.fromkeys(self.due_from)
        self._coming: list[tuple[int, str]] = []  # a heap of the other agents, ordered by first round
        self._round = 0
        self.given_up: set[str] = set()
        self.is_attended = False  # whether some agent is known to be reachable in this round
        self._maybe_left: set[str] = set()  # agents not heard since the meter restarted, which may have left earlier
        self._told_in = -HEARTBEAT_ROUNDS

    def restart(self, round_number: int) -> None:
        self.heard_in = dict.fromkeys(self.heard_in, round_number)
        self._maybe_left = set(self.due_from)

    def expect(self, agent: str, from_round: int) -> None:
        is_changed, self.due_from[agent] = self.due_from.get(agent) != from_round, from_round
        if from_round <= self._round:
            self._due[agent] = None
        elif is_changed:
            self._due.pop(agent, None)
            heapq.heappush(self._coming, (from_round, agent))
        self.given_up.discard(agent)
        self._maybe_left.discard(agent)

    def forget(self, agent: str) -> None:
        self.due_from.pop(agent, None)
        self._due.pop(agent, None)
        self.awaited.discard(agent)
        self.given_up.discard(agent)

    def give_up_on(self, agent: str) -> None:
        self.forget(agent)
        self.given_up.add(agent)

    def open_round(self, round_number: int) -> None:
        self._round, self.is_attended = round_number, False
        while self._coming and self._coming[0][0] <= round_number:
            first, agent = heapq.heappop(self._coming)
            if self.due_from.get(agent) == first:
                self._due[agent] = None
        self.awaited = awaited = set(self._due)
        for agent in self._due:
            if self.heard_in[agent] >= round_number:
                awaited.remove(agent)

    def silent_for(self, rounds: float, round_number: int) -> list[str]:
        return [agent for agent in self._due if round_number - self.heard_in[agent] > rounds]

    @property
    def misses_anyone(self) -> bool:
        """Whether an agent that should be taking part has not been heard in this round."""
        return not (self.awaited <= self._maybe_left and self.given_up <= self._maybe_left)

    def notices(self, round_number: int, late: Iterable[str]) -> Iterator[Unheard]:
        """Yields notices that name the `late` agents and those given up on.

        An agent keeps to its safe share only while such notices keep arriving.
        """
        if round_number - self._told_in >= HEARTBEAT_ROUNDS:
            checksums = sorted(map(checksum_of, self.given_up.union(late)))
            for first in range(0, len(checksums), MOST_UNHEARD):
                self._told_in = round_number
                yield Unheard(tuple(checksums[first : first + MOST_UNHEARD]))


class Wait:
    """Counts the checks for which a lock-step round has made no progress, and the roll calls that were answered."""

    def __init__(self) -> None:
        self.checks = 0
        self.is_answered = False  # whether a roll call has been answered since the last check
        self._answers = 0  # the number of roll calls in a row that were answered

    def check(self) -> None:
        self._answers = self._answers + 1 if self.is_answered and self.calls_for_roll else 0
        self.checks += 1
        self.is_answered = False

    @property
    def calls_for_roll(self) -> bool:
        return self.checks > CHECKS - _ANSWERS

    @property
    def is_over(self) -> bool:
        return self.checks > CHECKS

    @property
    def others_are_in_reach(self) -> bool:
        return self._answers >= _ANSWERS
