"""Lays out who talked to whom: a row for each kind of role, and an arrow for each plane between two roles.

If all roles are of one kind, as in a peer-to-peer algorithm, they are drawn in a ring.
"""

import cmath
import functools
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from apportion.problems.report import Summary
from apportion.problems.words import size
from apportion.protocol.messages.contract import Kind
from apportion.protocol.messages.message import Plane

from . import stored
from .arrows import RADIUS, ROW_HEIGHT, arrow
from .charts import COLOURS

WIDTH = 640
CHARACTER_WIDTH = 7  # roughly the width of a wide character in a label
PLANE_COLOURS = dict(zip((plane.value for plane in Plane), (*COLOURS[:2], "#9e9e9e"), strict=True))

_MOST_IN_ROW = 8
_MOST_SERVER_ROWS = 3
_KINDS = [kind.value for kind in (Kind.CONTROL_UNIT, Kind.SERVER, Kind.AGENT)]  # from the top down
_ABOVE, _BELOW = -17, 26
_LONGEST_LABEL = 24
_RING_HEIGHT = 290

_arrow = functools.lru_cache(maxsize=1024)(arrow)  # a live page draws the same arrows again and again


class Node(NamedTuple):
    """A role, or a group of roles, at its place in the drawing."""

    name: str
    label: str
    x: float
    y: float
    radius: float = RADIUS
    label_offset: float = _BELOW  # from its centre down to the label's baseline
    colour: str = "#37474f"
    members: tuple[str, ...] = ()  # the roles that this node represents, by their names in the table of links


class Edge(NamedTuple):
    """An arrow that stands for one plane's traffic between two nodes."""

    path: str
    plane: str
    width: float
    title: str


class Graph(NamedTuple):
    """The nodes and the arrows of one drawing."""

    nodes: list[Node]
    edges: list[Edge]
    height: int
    title: str = "Who talked to whom"
    note: str = ""  # in place of the key to the planes


def talk_graph(folder: Path, summary: Summary) -> Graph | None:
    return graph_of_links(stored.rows(folder / "links.csv"), summary)


def graph_of_links(table: Iterable[Mapping[str, Any]], summary: Summary) -> Graph | None:
    """The roles after the first few of a row are drawn as one node. `hello` is left out, as it only opens a link.

    `summary` gives the order of the roles. Servers that form a tree get a row for each of its levels.
    """
    servers = summary["servers"]
    levels: defaultdict[tuple[int, int], dict[str, None]] = defaultdict(dict)  # the roles of each row, in order
    links: Counter[tuple[str, str, str]] = Counter()
    for row in table:
        for end in ("from", "to"):
            levels[_KINDS.index(row[f"{end}_kind"]), _depth(row[end], servers)][row[end]] = None
        if row["message"] != "hello":
            links[row["from"], row["to"], row["plane"]] += int(row["wire_bytes"])
    in_order = [*servers, *(summary["allocation"] or ())]  # as in the scenario
    rows, keys, listed = [], {}, {name: position for position, name in enumerate(in_order)}
    for level in sorted(levels):
        names = sorted(levels[level], key=lambda name: listed.get(name, len(listed)))
        rows.append({name: name for name in names[:_MOST_IN_ROW]})
        if len(rest := names[_MOST_IN_ROW - 1 :]) > 1:
            rows[-1][rest[0]] = f"{len(rest):,} more"
            keys.update(dict.fromkeys(rest, rest[0]))
    weights: Counter[tuple[str, str, str]] = Counter()
    for (sender, receiver, plane), weight in links.items():
        if (start := keys.get(sender, sender)) != (end := keys.get(receiver, receiver)):
            weights[start, end, plane] += weight
    if not weights:
        return None
    members = defaultdict(list)
    for name in (name for level in levels.values() for name in level):
        members[keys.get(name, name)].append(name)
    graph, drawn = lay_out(rows, weights), [key for row in rows for key in row]
    nodes = [node._replace(members=tuple(members[key])) for key, node in zip(drawn, graph.nodes, strict=True)]
    return graph._replace(nodes=nodes)


def _depth(name: str, servers: Summary) -> int:
    """The row of a server in its tree. Levels below the last row are drawn in that row."""
    depth = 0
    while depth < _MOST_SERVER_ROWS - 1 and (name := servers.get(name, {}).get("parent")):
        depth += 1
    return depth


def lay_out(rows: list[dict[str, str]], weights: Mapping[tuple[str, str, str], int]) -> Graph:
    """Each row maps its nodes' keys to their names. `weights` maps (sender's key, receiver's key, plane) to bytes."""
    if len(rows) == 1:
        nodes, height = _in_a_ring(rows[0]), _RING_HEIGHT
    else:
        nodes, height = _in_rows(rows), int(ROW_HEIGHT * (len(rows) - 0.2))
    places = {key: complex(node.x, node.y) for key, node in nodes.items()}
    labels = tuple(point for node in nodes.values() for point in _covered_by_label(node))
    heaviest, edges = max(weights.values()) or 1, []
    for (start, end, plane), weight in weights.items():
        others = tuple(place for key, place in places.items() if key not in (start, end))
        lane = list(PLANE_COLOURS).index(plane)
        path = _arrow(places[start], places[end], lane, others, labels, complex(WIDTH, height))
        title = f"{nodes[start].name} → {nodes[end].name}: {plane}, {size(weight)}"
        edges.append(Edge(path, plane, round(0.5 + 2.5 * math.sqrt(weight / heaviest), 2), title))
    return Graph(list(nodes.values()), edges, height)


def _in_rows(rows: list[dict[str, str]]) -> dict[str, Node]:
    nodes = {}
    for level, row in enumerate(rows):
        width, y = WIDTH / len(row), ROW_HEIGHT * (level + 0.4)
        for position, (key, name) in enumerate(row.items()):
            label = shortened(name, min(int(width / CHARACTER_WIDTH), _LONGEST_LABEL))
            nodes[key] = Node(name, label, width * (position + 0.5), y, label_offset=_BELOW if level else _ABOVE)
    return nodes


def _in_a_ring(names: dict[str, str]) -> dict[str, Node]:
    nodes = {}
    for position, (key, name) in enumerate(names.items()):
        turn = cmath.rect(1, math.tau * (position + 0.5) / len(names) - math.pi / 2)
        x, y = WIDTH * (0.5 + 0.36 * turn.real), _RING_HEIGHT * (0.5 + 0.38 * turn.imag)
        offset = _ABOVE if turn.imag < 0 else _BELOW
        nodes[key] = Node(name, shortened(name, _LONGEST_LABEL), round(x, 1), round(y, 1), label_offset=offset)
    return nodes


def _covered_by_label(node: Node) -> list[complex]:
    """The centre of each character of the node's label."""
    left, y = node.x - CHARACTER_WIDTH * (len(node.label) - 1) / 2, node.y + node.label_offset - 4
    return [complex(left + CHARACTER_WIDTH * i, y) for i in range(len(node.label))]


def shortened(name: str, characters: int) -> str:
    return name if len(name) <= characters else name[: characters - 1] + "…" if characters > 2 else ""
