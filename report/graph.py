"""Lays out who talked to whom: a row for each kind of role, and an arrow for each plane between two roles."""

import math
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from apportion.problems.words import size
from apportion.protocol.messages.contract import Kind
from apportion.protocol.messages.message import Plane

from . import stored
from .charts import COLOURS

WIDTH = 640
PLANE_COLOURS = dict(zip((plane.value for plane in Plane), (*COLOURS[:2], "#9e9e9e"), strict=True))

_MOST_IN_ROW = 8
_ROW_HEIGHT = 120
_LABEL_CHARACTERS = 12
_RADIUS = 9


class Node(NamedTuple):
    """A role, or a group of roles, at its place in the drawing."""

    name: str
    label: str
    x: float
    y: float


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


def talk_graph(folder: Path) -> Graph | None:
    """Roles past the first few of a kind are drawn as one. `hello` is left out, as it only opens a link."""
    roles: dict[str, dict[str, str]] = {kind: {} for kind in (Kind.CONTROL_UNIT, Kind.SERVER, Kind.AGENT)}
    weights: Counter[tuple[str, str, str]] = Counter()
    for row in stored.rows(folder / "links.csv"):
        for end in ("from", "to"):
            known = roles[row[f"{end}_kind"]]
            row[end] = known.setdefault(
                row[end], row[end] if len(known) < _MOST_IN_ROW - 1 else f"\0{row[f'{end}_kind']}"
            )
        if row["message"] != "hello" and row["from"] != row["to"]:
            weights[row["from"], row["to"], row["plane"]] += int(row["wire_bytes"])
    nodes: dict[str, Node] = {}
    rows = [known for known in roles.values() if known]
    for level, known in enumerate(rows):
        members = Counter(known.values())
        for position, (key, many) in enumerate(members.items()):
            name = f"{many:,} more" if many > 1 else next(name for name, each in known.items() if each == key)
            label = shortened(name, _LABEL_CHARACTERS)
            nodes[key] = Node(name, label, WIDTH * (position + 0.5) / len(members), _ROW_HEIGHT * (level + 0.4))
    heaviest = max(weights.values(), default=1) or 1
    edges = [
        Edge(
            _arc(nodes[start], nodes[end], list(PLANE_COLOURS).index(plane)),
            plane,
            round(0.5 + 2.5 * math.sqrt(weight / heaviest), 2),
            f"{nodes[start].name} → {nodes[end].name}: {plane}, {size(weight)}",
        )
        for (start, end, plane), weight in weights.items()
    ]
    return Graph(list(nodes.values()), edges, int(_ROW_HEIGHT * (len(rows) - 0.2))) if edges else None


def shortened(name: str, characters: int) -> str:
    return name if len(name) <= characters else name[: characters - 1] + "…" if characters > 2 else ""


def _arc(start: Node, end: Node, lane: int) -> str:
    """Bends to its right, so that the two directions and the planes keep apart."""
    length = math.dist(start[2:], end[2:])
    along_x, along_y = (end.x - start.x) / length, (end.y - start.y) / length
    bend = 8 + 8 * lane + (0.15 * length if start.y == end.y else 0)
    middle = ((start.x + end.x) / 2 - bend * along_y, (start.y + end.y) / 2 + bend * along_x)
    tip = (end.x - (_RADIUS + 2) * along_x, end.y - (_RADIUS + 2) * along_y)
    return f"M{start.x:.1f},{start.y:.1f} Q{middle[0]:.1f},{middle[1]:.1f} {tip[0]:.1f},{tip[1]:.1f}"
