"""Reads the table of demands, which lists the flows that cross a network."""

from pathlib import Path
from typing import NamedTuple

from apportion.inputs.errors import InputError
from apportion.inputs.reading.files import read_bytes
from apportion.inputs.reading.options import ReadOptions
from apportion.inputs.reading.records import column_key, squeezed
from apportion.inputs.reading.table import Table
from apportion.protocol.text import quote, some, suggest

from .imported import Names
from .link_speeds import IN_BYTES

_COLUMNS = {
    "source": ("source", "from", "src", "origin", "sourcenode"),
    "target": ("target", "to", "dst", "dest", "destination", "sink", "targetnode"),
    "name": ("name",),
    "queue_limit": ("queuelimit", "weight"),
    "max_rate": ("maxrate", "demand", "rate", "mbps", "demandmbps", "demandmbits", "ratembps", "ratembits"),
    "count": ("count",),
    "join": ("join",),
    "leave": ("leave",),
}
_NUMBERS = ("queue_limit", "max_rate", "count", "join", "leave")


class Demand(NamedTuple):
    """One flow from a source node to a target node."""

    source: str
    target: str
    name: str
    keys: dict[str, float]  # further keys for the flow's agent
    place: str  # for messages


def read_demands(path: Path, options: ReadOptions, nodes: dict[str, str], notes: list[str]) -> list[Demand]:
    """Reads the flows. `nodes` maps ids to names, and the table may refer to a node by either."""
    table = Table(read_bytes(path), path, options, sum(_COLUMNS.values(), ()), notes.append)
    columns = _find_columns(table, notes)
    known = _nodes_by_cell(table, [columns["source"], columns["target"]], nodes, notes)
    demands, idle, names = [], [], Names()
    for line, cells in table.rows:
        ends = []
        for column in (columns["source"], columns["target"]):
            if (node := known.get(cell := cells[column]) or known.get(column_key(cell))) is None:
                cause = f"no node is named {quote(cell)}. {suggest(cell, nodes.values())}" if cell else "is empty"
                raise InputError(f"{table.place(line, column)}: {cause}")
            ends.append(node)
        keys = {key: _number(table, line, cells, columns[key], key) for key in _NUMBERS if _cell(cells, columns, key)}
        if ends[0] == ends[1] or keys.get("max_rate") == 0:
            idle.append(str(line))
        else:
            name = names.new(_cell(cells, columns, "name") or " to ".join(ends))
            demands.append(Demand(ends[0], ends[1], name, keys, f"{path}, row {line}"))
    if idle:
        notes.append(f"Left out the demands that are 0, or from a node to itself: rows {some(idle)}.".replace('"', ""))
    if not demands:
        raise InputError(f"{path}: has no demand between two nodes")
    return demands


def _nodes_by_cell(table: Table, ends: list[int], nodes: dict[str, str], notes: list[str]) -> dict[str, str]:
    """Maps cells to nodes' names. If a cell is one node's id and another's name, the other cells decide which."""
    names = {name: name for name in nodes.values()}
    loosely = {column_key(name): name for name in names}
    places = {cells[column]: (line, column) for line, cells in reversed(table.rows) for column in ends}
    doubtful = [cell for cell in places if cell in names and nodes.get(cell, cell) != cell]
    ids = [cell for cell in places if cell in nodes and column_key(cell) not in loosely]
    if doubtful and ids and not places.keys() <= nodes.keys():
        cause = f"{quote(doubtful[-1])} is one node's id and another's label. Use only ids, or only labels"
        raise InputError(f"{table.place(*places[doubtful[-1]])}: {cause}")
    if doubtful:
        notes.append(f"Took the demands' nodes for {'ids, and not labels' if ids else 'labels, and not ids'}.")
    return nodes if doubtful and ids else loosely | nodes | names


def _find_columns(table: Table, notes: list[str]) -> dict[str, int]:
    columns = {}
    for key, names in _COLUMNS.items():
        found = [column for column, header in enumerate(table.headers) if squeezed(header) in names]
        if len(found) > 1:
            headers = some(table.headers[column] for column in found)
            raise InputError(f"{table.path}: each of the columns {headers} could be the {key}. Keep one of them")
        if found and IN_BYTES.search(header := table.headers[found[0]]):
            raise InputError(f"{table.path}: the column {quote(header)} is in bytes. Give it in Mbit/s")
        if found:
            columns[key] = found[0]
        elif key in ("source", "target"):
            raise InputError(f"{table.path}: has no column {quote(key)}. Its columns are {some(table.headers)}")
    used = ", ".join(f"{key} from {quote(table.headers[column])}" for key, column in columns.items())
    notes.append(f"Read each flow's {used}.")
    if spare := [header for column, header in enumerate(table.headers) if header and column not in columns.values()]:
        notes.append(f"Left out the columns {some(spare)}.")
    return columns


def _cell(cells: list[str], columns: dict[str, int], key: str) -> str:
    return str(cells[columns[key]]) if key in columns else ""


def _number(table: Table, line: int, cells: list[str], column: int, key: str) -> float:
    try:
        value = table.number(cells, column)
        if value < 0 or (value == 0 and key not in ("max_rate", "join")):
            raise ValueError(f"must be greater than 0, not {value:g}")
        if key == "count" and not isinstance(value, int):
            raise ValueError(f"must be a whole number, not {value:g}")
    except ValueError as error:
        raise InputError(f"{table.place(line, column)}: {error}") from None
    return value
