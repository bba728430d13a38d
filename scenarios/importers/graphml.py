"""Imports a network map as a flow problem, with a server for each direction of a link, or as a placement problem."""

import itertools
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Any

from apportion.inputs.errors import InputError
from apportion.inputs.reading.options import ReadOptions
from apportion.protocol.text import quote, some

from .demands import Demand, read_demands
from .imported import Imported, Names, check_positive, plural
from .topology import Topology, read_topology

if TYPE_CHECKING:
    import networkx

    Network = networkx.DiGraph[str]

_QUEUE_LIMIT = 10
_JOBS_PER_FLOW = 1000  # enough for the slowest flow's window to settle and its rate to be measured
# The fewest and the most visits of jobs to servers in a run, which bounds its running time.
_VISITS = (100_000, 1_000_000)
_AGENTS_PER_SERVER = 2


def import_graphml(
    path: Path,
    *,
    demands: Path | None = None,
    default_rate: float | None = None,
    placement: bool = False,
    two_way: bool = False,
    speed_key: str | None = None,
    speed_unit: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Imported:
    """Imports a GraphML or GML map. `encoding`, `decimal` and `sheet` apply to the table of `demands`."""
    check_positive(default_rate=default_rate)
    if placement and demands:
        raise InputError("--demands are flows, and --placement has none. Give only one of them")
    if not demands and (encoding or decimal or sheet):
        raise InputError("--encoding, --decimal and --sheet are for the table of --demands, and none is given")
    topology = read_topology(path, speed_key, speed_unit)
    if two_way:
        topology = topology._replace(links=[link._replace(is_directed=False) for link in topology.links])
    notes = topology.notes
    if placement:
        return _as_placement(path, topology, default_rate)
    network = _network(path, topology, default_rate)
    if demands is None:
        flows = _to_best_connected(network, notes)
    else:
        options = ReadOptions(encoding=encoding, decimal=decimal, sheet=sheet, are_flags=True)
        flows = read_demands(demands, options, topology.nodes, notes)
    return _as_flow(path, network, flows, notes)


def _network(path: Path, topology: Topology, default_rate: float | None) -> "Network":
    """Builds a graph with an edge for each direction of a link. Its `rate` is the sum over parallel links."""
    import networkx  # slow to load

    notes, links = topology.notes, [link for link in topology.links if link.source != link.target]
    if not links:
        raise InputError(f"{path}: has no link between two nodes")
    if unrated := [f"{link.source} - {link.target}" for link in links if link.rate is None]:
        which = f"{len(unrated):,} of {plural(len(links), 'link')}"
        labels = f" No speed could be read from {some(topology.unread)}." * bool(topology.unread)
        if default_rate is None:
            advice = "Give --default-rate, in Mbit/s, or name the attribute that holds it with --speed-key"
            raise InputError(f"{path}: there is no speed for {which}: {some(unrated, 100)}.{labels} {advice}")
        notes.append(f"Assumed {default_rate:g} Mbit/s for {which}, with no speed: {some(unrated, 100)}.{labels}")
    if loops := len(topology.links) - len(links):
        notes.append(f"Left out {plural(loops, 'link')} from a node to itself.")
    network: Network = networkx.DiGraph()
    network.add_nodes_from(topology.nodes.values())
    parallel = 0
    for source, target, is_directed, rate in links:
        parallel += network.has_edge(source, target)
        for ends in [(source, target), (target, source)][: 1 if is_directed else 2]:
            network.add_edge(*ends, rate=network.get_edge_data(*ends, {"rate": 0})["rate"] + (rate or default_rate))
    if parallel:
        notes.append(f"Added the speed of {plural(parallel, 'parallel link')} to that of the first.")
    if directed := sum(link.is_directed for link in links):
        notes.append(
            f"Took {plural(directed, 'directed link')} to carry one way only. With --two-way, each carries both."
        )
    notes.insert(0, f"Used {plural(len(network), 'node')} and {plural(len(links), 'link')}.")
    return network


def _to_best_connected(network: "Network", notes: list[str]) -> list[Demand]:
    import networkx

    hub = max(network, key=lambda node: (network.in_degree(node), network.in_degree(node, weight="rate")))
    reaching = networkx.ancestors(network, hub)
    most = "neighbours" if network.in_degree(hub) == network.out_degree(hub) else "links into it"
    notes.append(f"Assumed a flow from each node to {quote(hub)}, which has the most {most}. --demands gives others.")
    if apart := [node for node in network if node != hub and node not in reaching]:
        notes.append(f"Left out {plural(len(apart), 'node')} with no path to it: {some(apart)}.")
    return [Demand(node, hub, node, {}, "") for node in network if node in reaching]


def _as_flow(path: Path, network: "Network", flows: list[Demand], notes: list[str]) -> Imported:
    import networkx

    names = Names(flow.name for flow in flows)
    servers = {(source, target): names.new(f"{source}->{target}") for source, target in network.edges}
    rates = {name: float(network.edges[link]["rate"]) for link, name in servers.items()}
    # Choose the path with the fewest hops, and break ties by the shortest total service time.
    hop = 1 + sum(1 / rate for rate in rates.values())
    towards = {
        target: networkx.dijkstra_predecessor_and_distance(
            network.reverse(copy=False), target, weight=lambda start, end, link: hop + 1 / link["rate"]
        )[0]
        for target in dict.fromkeys(flow.target for flow in flows)
    }
    agents = []
    for flow in flows:
        if flow.source not in towards[flow.target]:
            raise InputError(f"{flow.place}: no path leads from {quote(flow.source)} to {quote(flow.target)}")
        way = [flow.source]
        while way[-1] != flow.target:
            way.append(towards[flow.target][way[-1]][0])
        route = [servers[link] for link in itertools.pairwise(way)]
        agents.append({"name": flow.name, "route": route, "queue_limit": _QUEUE_LIMIT} | flow.keys)
    notes.append(f"Made {plural(len(servers), 'server')}, one for each direction, and {plural(len(agents), 'flow')}.")
    notes.append("A job is one megabit and time is in seconds. Flows take the fewest hops, and then the fastest links.")
    if any("queue_limit" not in flow.keys for flow in flows):
        notes.append(f"Assumed that {_QUEUE_LIMIT} jobs of a flow may wait.")
    notes.append("Left out the links' propagation delays.")
    document = {
        "algorithm": "delay-window",
        "seed": 1,
        "duration": _duration(agents, rates),
        "servers": [{"name": name, "rate": rate} for name, rate in rates.items()],
        "agents": agents,
    }
    return Imported(f"Flows on the network of {path.name}: rates in Mbit/s", document, notes)


def _duration(agents: list[dict[str, Any]], rates: dict[str, float]) -> float:
    """Returns the run's duration, estimated from each flow's equal share of its bottleneck link.

    The estimated time is counted from the last moment at which a flow joins or leaves.
    """
    sharing = Counter[str]()
    for agent in agents:
        sharing.update(dict.fromkeys(agent["route"], agent.get("count", 1)))
    paces = [min(agent.get("max_rate", 1e300), *(rates[s] / sharing[s] for s in agent["route"])) for agent in agents]
    visits = sum(pace * len(agent["route"]) * agent.get("count", 1) for pace, agent in zip(paces, agents, strict=True))
    least, most = _VISITS[0] / visits, max(_VISITS[1] / visits, _JOBS_PER_FLOW / max(paces))
    last_change = max(agent.get(key, 0) for agent in agents for key in ("join", "leave"))
    return float(last_change) + float(f"{min(max(_JOBS_PER_FLOW / min(paces), least), most):.2g}")


def _as_placement(path: Path, topology: Topology, default_rate: float | None) -> Imported:
    import networkx

    notes = topology.notes
    is_rated = default_rate is not None or all(link.rate for link in topology.links if link.source != link.target)
    if not is_rated:
        topology = topology._replace(links=[link._replace(rate=1.0) for link in topology.links])
    network = _network(path, topology, default_rate)
    linked = max(networkx.weakly_connected_components(network), key=len)
    if apart := [node for node in network if node not in linked]:
        notes.append(f"Left out {plural(len(apart), 'node')} with no path to the rest: {some(apart)}.")
    servers = [
        {
            "name": node,
            "capacity": {"bandwidth": max(network.in_degree(node, "rate"), network.out_degree(node, "rate"))},
            "neighbours": list(dict.fromkeys(networkx.all_neighbors(network, node))),
        }
        for node in network
        if node in linked
    ]
    count, stem = _AGENTS_PER_SERVER * len(servers), "guest"
    while any(node.startswith(f"{stem}-") for node in linked):
        stem += "s"
    unit = "the speed of its links in Mbit/s" if is_rated else "the number of its links, as some have no speed"
    notes.append(f"Made {plural(len(servers), 'server')}, each with its neighbours on the map.")
    notes.append(f"Assumed that a server's bandwidth is {unit}." + " --default-rate gives them one." * (not is_rated))
    notes.append(f"Assumed {count:,} agents, each with the utility log(bandwidth). Replace them with your own.")
    agents = [{"name": stem, "count": count, "utility": "log(bandwidth)"}]
    document = {"algorithm": "migration", "seed": 1, "servers": servers, "agents": agents}
    return Imported(f"Placement on the network of {path.name}", document, notes)
