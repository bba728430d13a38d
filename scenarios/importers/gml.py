"""Reads the nodes and edges of a GML file. GML is a list of keys, each with a number, a string or a list.

networkx's reader is not used, because it refuses maps that the Topology Zoo and igraph write: those with parallel edges
and no `multigraph 1`, with non-ASCII letters, or with a number such as 1e+09.
"""

import html
import re
from pathlib import Path
from typing import NamedTuple

from apportion.inputs.errors import InputError
from apportion.inputs.limits import MAX_KEY_DEPTH
from apportion.protocol.text import quote

_TOKEN = re.compile(r'#[^\n]*+|("[^"]*+"?|[\[\]]|[^\s\[\]"]++)')
_KEY = re.compile(r"[^\W\d][\w.:-]*+")
_START = re.compile(r'(?:\s++|#[^\n]*+|(?!graph\b)\w++\s++(?:"[^"]*+"|[\w.+-]++))*+graph\s*+\[', re.IGNORECASE)
_ENTITY = re.compile(r"&#?\w{1,10};")
_MOST_TOKENS = 10_000_000

_Items = list[tuple[str, "str | _Items"]]


class Edge(NamedTuple):
    """An edge as the file gives it. `source` and `target` are the ids of nodes."""

    source: str
    target: str
    is_directed: bool
    values: dict[str, str]


class Graph(NamedTuple):
    """The content of a map's file, in either format."""

    nodes: list[tuple[str | None, dict[str, str]]]  # each node's id and attributes
    edges: list[Edge]
    edge_keys: list[str]  # the names of the edges' attributes


def is_gml(text: str) -> bool:
    return bool(_START.match(text))


def read_gml(text: str, path: Path, notes: list[str]) -> Graph:
    top = _parse(text, path)
    graph, *further = _lists(top, "graph")
    if further:
        notes.append(f"Left out {len(further):,} further graphs in the file.")
    is_drawn = "yfiles" in _values(top).get("Creator", "").lower()
    directed = _values(graph).get("directed", "0")
    nodes = [(values.pop("id", None), values) for values in map(_values, _lists(graph, "node"))]
    edges = []
    for items in _lists(graph, "edge"):
        values = _values(items)
        is_directed = values.pop("directed", directed).lower() in ("1", "true")
        is_directed &= not is_drawn or _has_one_arrow(items)
        edges.append(Edge(values.pop("source", ""), values.pop("target", ""), is_directed, values))
    return Graph(nodes, edges, list(dict.fromkeys(key for edge in edges for key in edge.values)))


def _parse(text: str, path: Path) -> _Items:
    def error(token: re.Match[str], cause: str) -> InputError:
        line = text.count("\n", 0, token.start()) + 1
        return InputError(f"{path}: line {line}: is not valid GML: {cause}")

    levels: list[_Items] = [[]]
    key: re.Match[str] | None = None
    for count, token in enumerate(token for token in _TOKEN.finditer(text) if token[1]):
        word = token[1]
        if count > _MOST_TOKENS or len(levels) > MAX_KEY_DEPTH:
            raise InputError(f"{path}: exceeds the limit of {_MOST_TOKENS:,} words or {MAX_KEY_DEPTH} nested lists")
        if key is None:
            if word == "]" and len(levels) > 1:
                levels.pop()
            elif _KEY.fullmatch(word):
                key = token
            else:
                raise error(token, f"{quote(word)} is where a key should be. Check the quotes and brackets before it")
            continue
        if word == "]":
            raise error(key, f"{quote(key[1])} has no value. Give it one, or remove it")
        if word == "[":
            inner: _Items = []
            levels[-1].append((key[1], inner))
            levels.append(inner)
        else:
            levels[-1].append((key[1], _ENTITY.sub(lambda entity: html.unescape(entity[0]), word.strip('"')).strip()))
        key = None
    if key or len(levels) > 1:
        raise InputError(f"{path}: is GML that ends before its last ] or quote. If it was cut short, fetch it again")
    return levels[0]


def _lists(items: _Items, name: str) -> list[_Items]:
    return [value for key, value in items if key.lower() == name and isinstance(value, list)]


def _values(items: _Items) -> dict[str, str]:
    values = {key: value for key, value in items if isinstance(value, str) and value}
    # Labels written by yEd.
    drawn = (text for inner in _lists(items, "labelgraphics") if (text := _values(inner).get("text")))
    return {"label": label} | values if (label := next(drawn, None)) else values


def _has_one_arrow(edge: _Items) -> bool:
    """Returns whether the edge is drawn with one arrow. yEd marks every graph as directed, so the arrows decide."""
    drawn = {key: value for inner in _lists(edge, "graphics") for key, value in _values(inner).items()}
    arrows = sum(drawn.get(end, "none") != "none" for end in ("sourceArrow", "targetArrow"))
    return arrows == 1 or drawn.get("arrow") in ("first", "last")
