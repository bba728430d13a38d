"""The nodes and links of a GraphML file.

networkx's reader is not used: it ignores keys' defaults, and keeps only one of two parallel edges with the same id.
"""

import math
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from apportion.inputs.errors import InputError
from apportion.inputs.reading.files import decode, read_bytes
from apportion.inputs.reading.markup import refuse_entities
from apportion.inputs.reading.numbers import is_ambiguous, read_number
from apportion.inputs.reading.records import squeezed
from apportion.protocol.text import quote, some, suggest
from apportion.protocol.transport.role_files import evident_encoding

from .imported import Names

MAX_LINKS = 100_000  # and as many nodes

IN_BYTES = re.compile(r"[kKMGT]B(?:ps|/s|_s|(?![A-Za-z]))|(?i:byte)")

_MEGABITS = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3, "t": 1e6}
_PER_SECOND = r"(?:bps|be|b(?:its?)?(?:/s|s|psec|/sec)?)"  # as in 10GbE
_UNIT = re.compile(rf"([kmgt]?)(?:{_PER_SECOND}|(?<=[kmgt]))")
_SPEED = re.compile(r"(.*?[0-9.])\s*([A-Za-z/]*)")
_SPEED_KEY = re.compile(rf"(?:link)?(?:speed|bandwidth|capacity|rate|bw)(?:in)?([kmgt]?{_PER_SECOND})?")
_RAW, _ZOO = "linkspeedraw", "linkspeed"  # the Topology Zoo's: bit/s, and a number that goes with LinkSpeedUnits
_DECLARATION = re.compile(rb"""\s*<\?xml[^>]{0,100}encoding\s*=\s*["']([\w.:-]+)["']""")


class Link(NamedTuple):
    """An edge of the network, with its rate."""

    source: str
    target: str
    is_directed: bool
    rate: float | None  # Mbit/s


class Topology(NamedTuple):
    """A network as it was read, with notes for the user."""

    nodes: dict[str, str]  # each one's name, by its id
    links: list[Link]  # between names
    notes: list[str]


def read_topology(path: Path, speed_key: str | None, speed_unit: str | None) -> Topology:
    notes: list[str] = []
    root = _parse(path, notes)
    graphs = list(_children(root, "graph"))
    if _tag(root) != "graphml" or not graphs:
        raise InputError(f"{path}: is XML, but holds no GraphML graph")
    if len(graphs) > 1:
        notes.append(f"Left out {len(graphs) - 1:,} further graphs in the file.")
    if hyperedges := sum(_tag(element) == "hyperedge" for element in graphs[0].iter()):
        notes.append(f"Left out {hyperedges:,} hyperedges.")
    keys = list(_children(root, "key"))
    levels = [element for element in graphs[0].iter() if _tag(element) == "graph"]  # groups hold graphs of their own
    nodes = _read_nodes(path, [node for level in levels for node in _children(level, "node")], _Data(keys, "node"))

    data, links = _Data(keys, "edge"), []
    drawn = ["label"] * any(_tag(element) == "EdgeLabel" for element in graphs[0].iter())
    speeds = _Speeds(path, data.names + drawn, speed_key, speed_unit)
    for level in levels:
        for edge in _children(level, "edge"):
            for end in ("source", "target"):
                if edge.get(end) not in nodes:
                    raise InputError(f"{path}: an edge has the {end} {quote(edge.get(end, ''))}, which is no node")
            source, target = nodes[edge.attrib["source"]], nodes[edge.attrib["target"]]
            is_directed = edge.get("directed", str(level.get("edgedefault") == "directed")).lower() in ("true", "1")
            is_directed &= not any(_tag(each) == "Arrows" and _is_two_way(each) for each in edge.iter())
            rate = speeds.read(data.of(edge), f"the link from {quote(source)} to {quote(target)}")
            links.append(Link(source, target, is_directed, rate))
    if speeds.used:
        notes.append(f"Read the links' speeds from {some(speeds.used)}.")
    return Topology(nodes, links, notes)


def _parse(path: Path, notes: list[str]) -> ElementTree.Element:
    """An editor may save a file in another encoding than it declares, so the declaration is only the second guess."""
    data = read_bytes(path)
    declared = found[1].decode() if (found := _DECLARATION.match(data)) and not evident_encoding(data) else "utf"
    is_unicode = declared.lower().startswith("utf") or data.decode(errors="ignore").encode() == data
    text, guess = decode(data, path, None if is_unicode else declared)
    if guess:
        notes.append(f"Assumed the encoding {guess}, as the file is not the UTF-8 that it should be.")
    text = text.lstrip()
    refuse_entities(text, str(path))
    if max(text.count("<edge"), text.count("<node")) > MAX_LINKS:
        raise InputError(f"{path}: has more than the limit of {MAX_LINKS:,} nodes or links")
    try:
        return ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise InputError(f"{path}: is not well-formed XML: {error}") from None


def _is_two_way(arrows: ElementTree.Element) -> bool:
    """yEd calls every graph directed, and draws a link with no arrow or with two."""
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
            drawn = (each for each in data.iter() if _tag(each) in ("NodeLabel", "EdgeLabel"))  # by yEd
            if (label := next(drawn, None)) is not None:
                values["label"] = (label.text or "").strip() or values.get("label", "")
            elif text := (data.text or "").strip():
                values[self._by_id.get(data.get("key", ""), data.get("key", ""))] = text
        return values


def _read_nodes(path: Path, elements: list[ElementTree.Element], data: _Data) -> dict[str, str]:
    """A node is named by its label. Where labels repeat, the id is added."""
    labels: dict[str, str] = {}
    for element in elements:
        if (node := element.get("id")) is None or node in labels:
            raise InputError(f"{path}: " + ("a node has no id" if node is None else f"two nodes are {quote(node)}"))
        values = {key.casefold(): value for key, value in data.of(element).items()}
        labels[node] = values.get("label") or values.get("name") or node
    counts, names = Counter(labels.values()), Names()
    return {node: names.new(label if counts[label] == 1 else f"{label} ({node})", 80) for node, label in labels.items()}


class _Speeds:
    def __init__(self, path: Path, names: list[str], key: str | None, unit: str | None) -> None:
        self._path, self._unit = path, unit
        if unit is not None and not _UNIT.fullmatch(unit.lower()):
            raise InputError(f"--speed-unit must be bit/s, kbit/s, Mbit/s or Gbit/s, not {quote(unit)}")
        self._keys = [name for name in names if squeezed(name) == _RAW or _SPEED_KEY.fullmatch(squeezed(name))]
        self._keys.sort(key=lambda name: (squeezed(name) != _RAW, squeezed(name) != _ZOO))
        if key is not None:
            self._keys = [name for name in names if squeezed(name) == squeezed(key)]
            if not self._keys:
                raise InputError(f"{path}: --speed-key: edges have no attribute {quote(key)}. {suggest(key, names)}")
        elif len(set(self._keys)) > 1 and squeezed(self._keys[0]) not in (_RAW, _ZOO):
            raise InputError(f"{path}: each of {some(self._keys)} could be the speed. To choose, give --speed-key")
        self.used: dict[str, None] = {}

    def read(self, values: dict[str, str], link: str) -> float | None:
        """In Mbit/s. None if the link has no speed, or one of 0."""
        key = next((key for key in self._keys if values.get(key)), None)
        if key is None or not any(map(str.isdigit, values[key])):
            return None
        self.used[key] = None
        text, place = values[key], f"{self._path}: {link}: {quote(key)}"
        number, unit = found.groups() if (found := _SPEED.fullmatch(text)) else (text, "")
        try:
            if "," in number and is_ambiguous(number):
                raise ValueError(f"{quote(number)} has a comma that may or may not be decimal. Write it with none")
            amount = read_number(number, "." if is_ambiguous(number) else None)
        except ValueError as error:
            raise InputError(f"{place}: {error}") from None
        advice = "Write it in one such as Mbit/s" if unit else "Give --speed-unit, such as Mbit/s"
        unit = unit or self._unit_of(key, values)
        if "B" in unit[1:2] or not (found := _UNIT.fullmatch(unit.lower())):
            raise InputError(f"{place}: {quote(text)} is in no known unit of bits. {advice}")
        if not 0 <= (rate := float(f"{amount * _MEGABITS[found[1]]:.12g}")) < math.inf:
            raise InputError(f"{place}: {quote(text)} is not a speed")
        return rate or None

    def _unit_of(self, key: str, values: dict[str, str]) -> str:
        beside = (value for name, value in values.items() if squeezed(name).rstrip("s") == f"{squeezed(key)}unit")
        in_name = found[1] if (found := _SPEED_KEY.fullmatch(squeezed(key))) and not IN_BYTES.search(key) else ""
        return "bit/s" if squeezed(key) == _RAW else next(beside, "") or in_name or self._unit or ""
