"""The graphs that link peer agents: a random regular graph, or one whose edges the user lists."""

import contextlib
import itertools
from collections.abc import Iterator
from pathlib import PurePath
from random import Random
from typing import Any
from unicodedata import normalize

from apportion.inputs.reading.options import ReadOptions
from apportion.inputs.source import Source
from apportion.problems.parameters import ParameterError
from apportion.protocol.text import quote, some, suggest

_ENDS = (("from", "to"), ("source", "target"))  # the headers of a table of edges


def random_regular(agents: list[str], degree: int, random: Random) -> list[tuple[str, str]]:
    """Returns the edges of a connected random regular graph, or of the complete graph if there are too few agents."""
    import networkx  # imported here because it is slow to load

    if len(agents) <= degree + 1:
        return list(itertools.combinations(agents, 2))
    while not networkx.is_connected(graph := networkx.random_regular_graph(degree, len(agents), seed=random)):
        pass
    return [(agents[one], agents[other]) for one, other in graph.edges]


@contextlib.contextmanager
def with_edges_from_file(source: Source, agents: list[str]) -> Iterator[None]:
    """Temporarily replaces a `graph` parameter that names a table with the `edges` in that table.

    The resolved parameters then list the edges, so a run folder does not depend on the table's file.
    """
    given = source.document.get("parameters", {})
    spelled = dict(given)
    if isinstance(graph := given.get("graph"), str) and PurePath(graph).suffix:
        names = {normalize("NFC", name): name for name in agents}  # macOS may save an accent as a character of its own
        edges = [[names.get(normalize("NFC", end), end) for end in edge] for edge in _read_edges(source, graph)]
        spelled |= {"graph": "edges", "edges": edges}
    elif "edges" in given:
        spelled.setdefault("graph", "edges")
    source.document["parameters"] = spelled
    try:
        yield
    finally:
        source.document["parameters"] = given


def _read_edges(source: Source, name: str) -> list[list[str]]:
    table = source.table(name, "parameters.graph", ReadOptions(), itertools.chain(*_ENDS))
    for headers in _ENDS:
        one, other = map(table.find, headers)
        if one is not None and other is not None:
            return [[cells[one], cells[other]] for _, cells in table.rows]
    raise ParameterError("graph", f'{quote(name)} needs the columns "from" and "to". It has {some(table.headers)}')


def check_edges(parameters: dict[str, Any], agents: list[str]) -> None:
    """Raises `ParameterError` unless the parameters give a graph that connects all the agents."""
    degree = parameters["degree"]
    if parameters["graph"] == "random" and len(agents) > degree + 1 and degree * len(agents) % 2:
        raise ParameterError("degree", f"must be even for {len(agents):,} agents, as each link has two ends")
    if parameters["graph"] != "edges":
        return
    import networkx

    graph: networkx.Graph[str] = networkx.Graph()
    graph.add_nodes_from(agents)
    for edge in parameters.get("edges", ()):
        if len(edge) != 2:
            raise ParameterError("edges", f"each edge must be a pair of agents' names, but one has {len(edge)}")
        for end in edge:
            if end not in graph:
                raise ParameterError("graph", f"no agent is named {quote(end)}. {suggest(end, agents)}")
        graph.add_edge(*edge)
    reached = networkx.node_connected_component(graph, agents[0])
    if apart := [name for name in agents if name not in reached]:
        cause = f"no path leads from {quote(agents[0])} to {some(apart)}, so they could never trade. Add edges"
        raise ParameterError("graph", cause)
