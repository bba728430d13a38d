"""Reads the nodes and links of a map in GraphML or GML.

networkx's GraphML reader is not used, because it ignores the defaults of keys, and keeps only one of two parallel edges
with the same id.
"""

import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from apportion.inputs.errors import InputError
from apportion.inputs.reading.files import decode, read_bytes
from apportion.inputs.reading.formats import HTML, text_format
from apportion.inputs.reading.markup import refuse_entities
from apportion.protocol.text import quote
from apportion.protocol.transport.role_files import evident_encoding

from .gml import Edge, Graph, is_gml, read_gml
from .imported import Names
from .link_speeds import Speeds

MAX_LINKS = 100_000  # also the limit on nodes

_SAVE = "Save the map as GraphML or GML, as networkx, Gephi and yEd can"
_OTHER_MAPS = {
    r"(?i)(?:strict\s+)?(?:di)?graph\b[^\[{]*\{": "Graphviz DOT",
    r"(?i)\*(?:vertices|network)": "a Pajek file",
    r"\?SNDlib": "SNDlib's native format",
}
_DECLARATION = re.compile(rb"""\s*<\?xml[^>]{0,100}encoding\s*=\s*["']([\w.:-]+)["']""")


class Link(NamedTuple):
    """An edge of the network, with its rate."""

    source: str
    target: str
    is_directed: bool
    rate: float | None  # Mbit/s


class Topology(NamedTuple):
    """A network as it was read, with notes for the user."""

    nodes: dict[str, str]  # each node's name, by its id
    links: list[Link]  # these refer to nodes by name
    notes: list[str]
    unread: list[str]  # the labels of links that have no speed


def read_topology(path: Path, speed_key: str | None, speed_unit: str | None) -> Topology:
    notes: list[str] = []
    text = _read_text(path, notes)
    graph = read_gml(text, path, notes) if is_gml(text) else _read_graphml(_parse(text, path), path, notes)
    _check_size(path, len(graph.nodes), len(graph.edges))
    nodes, links = _name_nodes(path, graph.nodes), []
    speeds = Speeds(path, graph.edge_keys, speed_key, speed_unit)
    for edge in graph.edges:
        for end, node in (("source", edge.source), ("target", edge.target)):
            if node not in nodes:
                raise InputError(f"{path}: an edge has the {end} {quote(node)}, which is not a node")
        source, target = nodes[edge.source], nodes[edge.target]
        rate = speeds.read(edge.values, f"the link from {quote(source)} to {quote(target)}")
        links.append(Link(source, target, edge.is_directed, rate))
    return Topology(nodes, links, [*notes, *speeds.notes()], speeds.unread())


def _read_graphml(root: ElementTree.Element, path: Path, notes: list[str]) -> Graph:
    graphs = list(_children(root, "graph"))
    if _tag(root) != "graphml" or not graphs:
        raise InputError(f"{path}: is XML, but holds no GraphML graph: it begins with {quote(_tag(root))}. {_SAVE}")
    if len(graphs) > 1:
        notes.append(f"Left out {len(graphs) - 1:,} further graphs in the file.")
    if hyperedges := sum(_tag(element) == "hyperedge" for element in graphs[0].iter()):
        notes.append(f"Left out {hyperedges:,} hyperedges.")
    keys = list(_children(root, "key"))
    # A group of nodes holds a nested graph.
    levels = [element for element in graphs[0].iter() if _tag(element) == "graph"]
    of_nodes, of_edges, edges = _Data(keys, "node"), _Data(keys, "edge"), []
    nodes = [(node.get("id"), of_nodes.of(node)) for level in levels for node in _children(level, "node")]
    for level in levels:
        for edge in _children(level, "edge"):
            is_directed = edge.get("directed", str(level.get("edgedefault") == "directed")).lower() in ("true", "1")
            is_directed &= not any(_tag(each) == "Arrows" and _is_two_way(each) for each in edge.iter())
            edges.append(Edge(edge.get("source", ""), edge.get("target", ""), is_directed, of_edges.of(edge)))
    drawn = ["label"] * any(_tag(element) == "EdgeLabel" for element in graphs[0].iter())
    return Graph(nodes, edges, of_edges.names + drawn)


def _read_text(path: Path, notes: list[str]) -> str:
    """Decodes the file. UTF-8 is tried before the declared encoding, which an editor may have left out of date."""
    data = read_bytes(path)
    declared = found[1].decode() if (found := _DECLARATION.match(data)) and not evident_encoding(data) else "utf"
    is_unicode = declared.lower().startswith("utf") or data.decode(errors="ignore").encode() == data
    text, guess = decode(data, path, None if is_unicode else declared)
    if guess:
        notes.append(f"Assumed the encoding {guess}, as the file is not the UTF-8 that it should be.")
    return text


def _parse(text: str, path: Path) -> ElementTree.Element:
    text = text.lstrip()
    found = text_format(text)
    if not text.startswith("<"):
        known = (name for start, name in _OTHER_MAPS.items() if re.match(start, text[:4096]))
        name = found.name if found else next(known, f"begins with {quote(text[:40])}" if text else "empty")
        raise InputError(f"{path}: is neither GraphML nor GML, but {name}. {_SAVE}")
    refuse_entities(text, str(path))
    _check_size(path, text.count("<node"), text.count("<edge"))
    try:
        return ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        if found is HTML:
            raise InputError(f"{path}: is not a map, but {HTML.name}. {HTML.advice}") from None
        raise InputError(f"{path}: is not well-formed XML: {error}") from None


def _check_size(path: Path, nodes: int, edges: int) -> None:
    if max(nodes, edges) > MAX_LINKS:
        raise InputError(f"{path}: has more than the limit of {MAX_LINKS:,} nodes or links")


def _is_two_way(arrows: ElementTree.Element) -> bool:
    """Returns whether an edge has no arrow or two. yEd marks every graph as directed, so the arrows decide."""
    return (arrows.get("source", "none") == "none") == (arrows.get("target", "none") == "none")


def _tag(element: ElementTree.Element) -> str:
    return element.tag.rpartition("}")[2]


def _children(element: ElementTree.Element, tag: str) -> Iterator[ElementTree.Element]:
    return (child for child in element if _tag(child) == tag)


class _Data:
    """The attributes of nodes or of edges, by name."""

    def __init__(self, keys: list[ElementTree.Element], domain: str) -> None:
        own = [key for key in keys if key.get("for", "all") in (domain, "all")]
        self._by_id = {key.get("id", ""): key.get("attr.name") or key.get("id", "") for key in own}
        self._defaults = {
            self._by_id[key.get("id", "")]: (each.text or "").strip()
            for key in own
            for each in _children(key, "default")
        }
        self.names = list(self._by_id.values())

    def of(self, element: ElementTree.Element) -> dict[str, str]:
        values = dict(self._defaults)
        for data in _children(element, "data"):
            drawn = (each for each in data.iter() if _tag(each) in ("NodeLabel", "EdgeLabel"))  # labels written by yEd
            if (label := next(drawn, None)) is not None:
                values["label"] = (label.text or "").strip() or values.get("label", "")
            elif text := (data.text or "").strip():
                values[self._by_id.get(data.get("key", ""), data.get("key", ""))] = text
        return values


def _name_nodes(path: Path, nodes: list[tuple[str | None, dict[str, str]]]) -> dict[str, str]:
    """Returns each node's name, by id. The name is its label, with the id added if the label is not unique."""
    labels: dict[str, str] = {}
    for node, attributes in nodes:
        if node is None or node in labels:
            raise InputError(f"{path}: " + ("a node has no id" if node is None else f"two nodes are {quote(node)}"))
        values = {key.casefold(): value for key, value in attributes.items()}
        labels[node] = values.get("label") or values.get("name") or node
    counts, names = Counter(labels.values()), Names()
    return {node: names.new(label if counts[label] == 1 else f"{label} ({node})", 80) for node, label in labels.items()}
