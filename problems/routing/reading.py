"""Reads a routing problem from a scenario file, and refuses a network that jobs cannot cross."""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np

from apportion.inputs.entries import Entry, Names, Positive
from apportion.inputs.roster import Roster
from apportion.inputs.row import positions
from apportion.inputs.source import Source
from apportion.problems.parameters import Parameter
from apportion.protocol.text import quote, some

from .model import Goal, RoutingProblem
from .network import Inlet, Network, Node
from .nodes import RoutingServer, distinct_servers, read_node

if TYPE_CHECKING:
    import networkx

GOALS: dict[str, Goal] = {"max_delay": "throughput", "min_throughput": "delay", "spare_cost": "cost"}
"""The quantity that is optimised, for each of the parameters that can state the goal."""

_MAX_STATES = Parameter(int, 3500, at_least=2)

PROBLEM_PARAMETERS = {
    "max_delay": Parameter(float, None, above=0, scaling=-1),
    "min_throughput": Parameter(float, None, above=0, scaling=1),
    "spare_cost": Parameter(float, None, above=0),
    "max_states": _MAX_STATES,
}

MAX_SERVERS = 200
MAX_STREAMS = 200  # a stream is all the agents that have the same entries
MAX_RATE = 1e100

_DELAY_HEADROOM = 2  # the default `max_delay` is this many times the delay of a single job
_IN, _OUT = -1, -2  # the graph's source and sink


class _Agent(Entry):
    max_rate: Positive
    entries: Names


def read_routing(source: Source, parameters: dict[str, Any]) -> RoutingProblem:
    """Reads and checks a routing problem. `parameters` are those that the scenario gives, already checked."""
    roster = Roster(source)
    # The one common buffer has an entry of its own, so a table's column `service` is free for any other use.
    server_rows, rows = roster.rows("servers", RoutingServer, idle_keys=["service"]), roster.rows("agents", _Agent)
    roster.account_for_everything()
    servers, agents = positions(server_rows), list(positions(rows))
    if len(servers) > MAX_SERVERS:
        raise source.error("servers", f"there are {len(servers):,}, and the limit for routing is {MAX_SERVERS}")
    nodes = [read_node(row, name, servers) for row in server_rows for name in row.names]
    if len(buffers := [node.name for node in nodes if node.is_buffer]) > 1:
        raise source.error("servers", f"a network has one common buffer at most, but {some(buffers)} have no service")
    inlets = [
        Inlet(name, row.fields.max_rate, distinct_servers(row, "entries", servers))
        for row in rows
        for name in row.names
    ]
    network = Network(nodes, inlets)
    if len(network.streams) > MAX_STREAMS:
        cause = f"have {len(network.streams):,} different lists of entries, and the limit is {MAX_STREAMS}"
        raise source.error("agents", cause)
    _check_rates(source, network)
    penalties = [row.fields.penalty for row in server_rows for _ in row.names]
    given = {key: parameters[key] for key in GOALS if key in parameters}
    if len(given) > 1:
        raise source.error("parameters", f"has {' and '.join(given)}, but takes only one of them")
    closed = "spare_cost" in given or any(penalties)
    _check_paths(source, network, closed=closed)
    lone_delay = math.inf if closed else _quickest_path(network, lambda node: 1 / node.rate)
    default = ("spare_cost", 1.0) if closed else ("max_delay", _DELAY_HEADROOM * lone_delay)
    key, value = next(iter(given.items()), default)
    most_flow = math.inf if closed else _most_flow(network)
    if closed:
        _check_spares(source, network, penalties, key)
    elif key == "min_throughput" and value >= most_flow:
        cause = f"no policy meets {value:g}, as the rates keep the throughput below {most_flow:.6g}"
        raise source.error("parameters.min_throughput", cause)
    return RoutingProblem(
        agents=agents,
        join=np.zeros(len(agents)),
        leave=np.full(len(agents), math.inf),
        label=source.label,
        network=network,
        penalties=penalties,
        goal=GOALS[key],
        given=value,
        most_states=parameters.get("max_states", _MAX_STATES.default),
        least_delay=math.inf if closed else _quickest_path(network, lambda node: node.least_stay),
        most_flow=most_flow,
    )


def _check_rates(source: Source, network: Network) -> None:
    """Refuses rates whose sums, ratios or inverses a floating-point number could not hold."""
    of_servers = {node.name: node.rates for node in network.nodes}
    for key, rates in (("servers", of_servers), ("agents", {inlet.name: [inlet.rate] for inlet in network.inlets})):
        if beyond := [name for name, own in rates.items() if not all(1 / MAX_RATE <= rate <= MAX_RATE for rate in own)]:
            cause = f"the rate of {some(beyond)} is outside the allowed range of {1 / MAX_RATE:g} to {MAX_RATE:g}"
            raise source.error(key, f"{cause}. Choose another unit of time")


def _graph(network: Network) -> "networkx.DiGraph[int]":
    import networkx  # slow to load, and most problems have no graph

    nodes = network.nodes
    edges = [(_IN, to) for inlet in network.streams.values() for to in inlet.entries]
    edges += [(server, to) for server, node in enumerate(nodes) for to in node.next or [_OUT]]
    graph: networkx.DiGraph[int] = networkx.DiGraph()
    graph.add_node(_OUT)
    graph.add_edges_from(edges)
    return graph


def _quickest_path(network: Network, stay: Callable[[Node], float]) -> float:
    """Returns the least time through the network, for a job that spends `stay(node)` at each server."""
    import networkx

    def time(start: int, to: int, edge: object) -> float:
        return 0 if to == _OUT else stay(network.nodes[to])

    return float(networkx.shortest_path_length(_graph(network), _IN, _OUT, weight=time))


def _check_paths(source: Source, network: Network, *, closed: bool) -> None:
    import networkx

    graph, names = _graph(network), [node.name for node in network.nodes]

    def apart(reached: set[int]) -> str:
        return some(name for server, name in enumerate(names) if server not in reached)

    if unreachable := apart(networkx.descendants(graph, _IN)):
        cause = f"no job can reach {unreachable}. Name each server in an agent's `entries` or another server's `next`"
        raise source.error("servers", f"unreachable: {cause}")
    if closed:
        if cut_off := apart(networkx.descendants(graph, 0) & networkx.ancestors(graph, 0) | {0}):
            cause = f"no path along `next` leads from {quote(names[0])} to {cut_off} and back"
            raise source.error("servers", f"spares circulate in a closed network, but {cause}")
        if not network.closed:
            raise source.error("servers", "spares circulate in a closed network, so every server needs a `next`")
    elif trapped := apart(networkx.ancestors(graph, _OUT)):
        raise source.error("servers", f"no job could ever leave {trapped}. Jobs leave at a server that has no `next`")


def _check_spares(source: Source, network: Network, penalties: list[float], key: str) -> None:
    if key != "spare_cost":
        raise source.error(f"parameters.{key}", "does not apply to servers with a penalty, which take spare_cost")
    if not any(penalties):
        raise source.error("parameters.spare_cost", "needs a server with a penalty for each unit out of operation")
    fed = () if network.buffer is None else network.nodes[network.buffer].next
    if loop := [network.nodes[to].name for to in fed if penalties[to] and network.buffer in network.nodes[to].next]:
        raise source.error(
            "servers", f"a unit that fails at {some(loop)} could come straight back from the common buffer"
        )
    units = sum(node.channels for node, penalty in zip(network.nodes, penalties, strict=True) if penalty)
    if small := [node.name for node in network.nodes if node.slots < units]:
        cause = f"each needs slots for all {units} units and the spares, but there are too few at {some(small)}"
        raise source.error("servers", cause)


def _most_flow(network: Network) -> float:
    """Returns the throughput if no queue were ever empty or full, which is the network's maximum flow.

    It uses exact fractions, so that a small rate is not lost in rounding beside a large one.
    """
    import networkx

    graph: networkx.DiGraph[object] = networkx.DiGraph()
    for inlet in network.streams.values():
        graph.add_edge(_IN, inlet.name, capacity=Fraction(inlet.rate))
        graph.add_edges_from((inlet.name, to) for to in inlet.entries)
    for server, node in enumerate(network.nodes):
        graph.add_edge(server, node.name, **({} if node.is_buffer else {"capacity": node.most_flow}))
        graph.add_edges_from((node.name, to) for to in node.next or [_OUT])
    return float(networkx.maximum_flow_value(graph, _IN, _OUT))
