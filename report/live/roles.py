"""Each role's state and the links between roles, from the reports that the observer has received so far."""

import sys
from collections import Counter
from dataclasses import replace
from typing import NamedTuple

from apportion.problems.plan import Plan
from apportion.problems.report import Summary
from apportion.problems.scoring.recording import Recording, RoleRecord
from apportion.report.graph import Graph, Node, graph_of_links
from apportion.report.links import links_sheet

TROUBLES = ("lost", "down", "silent")
STATES = (*TROUBLES, "starting", "up", "finished")

_MOST_LISTED = 200
_DOWN_COLOUR, _PARTLY_DOWN_COLOUR = "#c62828", "#e69f00"


class Entry(NamedTuple):
    """A server, the control unit, an agent or a pack of agents in the list of roles."""

    label: str
    kind: str
    state: str


class Roles:
    """The roles of one plan. The agents of a pack share its state, and are listed one by one if there are few."""

    def __init__(self, plan: Plan, agents: list[str]) -> None:
        self._plan, self._agents = plan, agents

    def states(self, recording: Recording) -> dict[str, str]:
        silent = recording.silent_roles
        return {name: _state(recording.roles.get(name), is_silent=name in silent) for name in self._plan.roles}

    def tally(self, states: dict[str, str]) -> str:
        """A text such as "1 down, 63 up". Each agent of a pack counts as one."""
        counts: Counter[str] = Counter()
        for name, state in states.items():
            counts[state] += len(self._plan.roles[name].agents) or 1
        return _in_words(counts)

    def entries(self, states: dict[str, str]) -> tuple[list[Entry], int]:
        """The entries, and how many roles are left out. If any are, the lost, down and silent roles come first."""
        names = list(states)
        if len(names) > _MOST_LISTED:
            names.sort(key=lambda name: states[name] not in TROUBLES)
        entries = [
            Entry(label, self._plan.roles[name].config.kind.value, states[name])
            for name in names[:_MOST_LISTED]
            for label in self._labels(name)
        ]
        return entries, len(names[_MOST_LISTED:])

    def graph(self, recording: Recording, servers: Summary) -> Graph | None:
        """None until the roles have reported on their links."""
        everyone = recording.roles.copy()  # a copy, so that adding the unheard roles leaves the recording alone
        everyone.update({name: RoleRecord() for name in self._plan.roles.keys() - everyone.keys()})
        header, rows = links_sheet(self._plan, replace(recording, roles=everyone), self._agents)
        hubs = [name for name, planned in self._plan.roles.items() if not len(planned.agents) and name not in servers]
        order = {"servers": servers, "allocation": [*hubs, *self._agents[:_MOST_LISTED]]}
        graph = graph_of_links((dict(zip(header, row, strict=True)) for row in rows), order)
        return graph and graph._replace(title="Who talks to whom")

    def marked(self, graph: Graph, states: dict[str, str]) -> Graph:
        """The graph with a colour and a cross on each node that has a lost, down or silent role."""
        troubles = {name: state for name, state in states.items() if state in TROUBLES}
        return graph._replace(nodes=[_marked(node, troubles) for node in graph.nodes]) if troubles else graph

    def _labels(self, role: str) -> list[str]:
        agents = self._plan.roles[role].agents
        if len(agents) <= 1:
            return [role]
        if len(self._agents) <= _MOST_LISTED:
            return [self._agents[agent] for agent in agents]
        return [f"{role} and {len(agents) - 1:,} more"]


def _state(record: RoleRecord | None, *, is_silent: bool) -> str:
    if record is None:
        return "starting"
    if record.loss:
        return "lost"
    if record.is_down(sys.float_info.max):
        return "down"
    if record.finished:
        return "finished"
    return "silent" if is_silent else "up"


def _marked(node: Node, troubles: dict[str, str]) -> Node:
    counts = Counter(troubles[name] for name in node.members if name in troubles)
    if not counts:
        return node
    words = _in_words(counts) if len(node.members) > 1 else next(iter(counts))
    colour = _DOWN_COLOUR if counts.total() == len(node.members) else _PARTLY_DOWN_COLOUR
    return node._replace(name=f"{node.name}: {words}", label=f"✗ {node.label}", colour=colour)


def _in_words(counts: Counter[str]) -> str:
    return ", ".join(f"{counts[state]:,} {state}" for state in STATES if counts[state])
