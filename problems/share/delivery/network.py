"""Models delivery as a flow in a network.

The rounds are divided into intervals in which no agent joins or leaves and no limit changes. One resource then flows:

- from a source to each agent, up to its need;
- from the agent to its server in each interval of its stay, up to its `max`;
- up the tree of servers in that interval, within each limit, to a sink.

Every amount is in units times hours.
"""

from dataclasses import dataclass

import numpy as np

from apportion.formulas.arrays import Floats, Indices
from apportion.problems.share.model import ShareProblem
from apportion.problems.share.tree import TOP

SOURCE, SINK = 0, 1


@dataclass(frozen=True, kw_only=True)
class Network:
    """A flow network. Each array has an entry for each arc."""

    nodes: int
    tails: Indices
    heads: Indices
    capacities: Floats
    agents: Indices  # the agent of an arc from an agent to its server, and −1 for any other arc
    intervals: Indices  # the interval of such an arc, and −1 for any other arc


def interval_edges(problem: ShareProblem, rounds: Indices) -> Floats:
    """Returns the first round of each interval, followed by the end. An interval also ends with each of `rounds`."""
    events = np.concatenate([[0], rounds + 1, problem.join, problem.leave, problem.tree.changes_at])
    return np.unique(np.minimum(events, rounds[-1] + 1))


def delivery_network(problem: ShareProblem, j: int, edges: Floats) -> Network:
    """Builds the network for resource j. Agents that have no need for that resource are fixed at their `min`."""
    needs, tree = problem.needs, problem.tree
    assert needs is not None
    hours = np.diff(edges) * needs.round_hours
    first, end = (np.searchsorted(edges, np.minimum(at, edges[-1])) for at in (problem.join, problem.leave))
    rooms = _rooms(problem, j, edges, first, end)
    needy = np.flatnonzero(needs.amounts[:, j])
    stays = (end - first)[needy]
    agents = np.repeat(needy, stays)
    intervals = first[agents] + np.arange(len(agents)) - np.repeat(np.cumsum(stays) - stays, stays)
    homes = tree.home[agents, j]
    tightest = rooms.copy()
    for position, server in enumerate(tree.servers):
        if server.parent != TOP:
            tightest[position] = np.minimum(rooms[position], tightest[server.parent])
    most = np.minimum(problem.high[agents, j], tightest[homes, intervals])
    most[most < needs.min_on[agents, j]] = 0.0

    # A server has a node in each interval in which some agent beneath it is present.
    is_used = np.zeros(rooms.shape, dtype=np.bool_)
    is_used[homes, intervals] = True
    parents = np.array([server.parent for server in tree.servers])
    for position in reversed(np.flatnonzero(parents != TOP).tolist()):
        is_used[parents[position]] |= is_used[position]
    servers, when = np.nonzero(is_used)
    agent_nodes = 2 + np.arange(len(needy))
    server_nodes = np.zeros(rooms.shape, dtype=np.intp)
    server_nodes[is_used] = 2 + len(needy) + np.arange(len(servers))
    above = np.where(parents[servers] == TOP, SINK, server_nodes[parents[servers], when])

    def labelled(values: Indices) -> Indices:
        return np.concatenate([np.full(len(needy), -1), values, np.full(len(servers), -1)])

    return Network(
        nodes=2 + len(needy) + len(servers),
        tails=np.concatenate([np.full(len(needy), SOURCE), np.repeat(agent_nodes, stays), server_nodes[is_used]]),
        heads=np.concatenate([agent_nodes, server_nodes[homes, intervals], above]),
        capacities=np.concatenate([needs.amounts[needy, j], most * hours[intervals], rooms[is_used] * hours[when]]),
        agents=labelled(agents),
        intervals=labelled(intervals),
    )


def _rooms(problem: ShareProblem, j: int, edges: Floats, first: Indices, end: Indices) -> Floats:
    """Returns, by server and interval, the server's limit minus the `min` of the agents beneath it."""
    tree = problem.tree
    rooms = np.array([server.amounts_at(edges[:-1])[:, j] for server in tree.servers])
    for agent in np.flatnonzero(problem.low[:, j]).tolist():
        rooms[tree.path(tree.home[agent, j]), first[agent] : end[agent]] -= problem.low[agent, j]
    clipped: Floats = np.maximum(rooms, 0.0)
    return clipped
