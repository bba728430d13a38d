"""Reads the changes of a server's limit or capacity, from a list or from a table."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from apportion.formulas.arrays import Floats
from apportion.inputs.errors import InputError, Strict, show, validate
from apportion.inputs.reading.numbers import looks_numeric
from apportion.inputs.reading.options import ReadOptions
from apportion.inputs.reading.table import Table
from apportion.inputs.row import Row
from apportion.inputs.source import Source
from apportion.protocol.text import quote, some, suggest

Change = dict[str, Any]
"""One change of a schedule: the round under the key `at`, and the new amounts by resource."""

_ROUND_HEADERS = ("at", "round", "from", "time")
_AMOUNT_HEADERS = ("limit", "capacity")
_LATEST = 10**15
_LARGEST = 1e150


class _TableKeys(Strict):
    table: str
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None


def listed_changes(source: Source, row: Row[Any], exact: Mapping[str, bool]) -> list[Change]:
    """Returns the server's schedule, checked and in order of round.

    `exact` has an entry for each resource that the server bounds: True for a capacity, and False for a limit.
    """
    given = row.fields.schedule
    if not exact:
        raise row.error("schedule", "has nothing to change. Give this server a limit too")
    if isinstance(given, list):
        places, changes = [f"schedule[{i}]" for i in range(len(given))], given
    elif isinstance(given, str | dict):
        values = {"table": given} if isinstance(given, str) else given
        keys = validate(_TableKeys, values, lambda key, cause: row.error(f"schedule.{key}", cause))
        options = ReadOptions(**keys.model_dump(exclude={"table"}))
        expected = [*_ROUND_HEADERS, *_AMOUNT_HEADERS, *exact]
        table = source.table(keys.table, f"{row.entry_key}.schedule", options, expected)
        try:
            changes = _read_table(table, list(exact), source.warnings)
        except InputError as error:
            raise row.error("schedule", str(error)) from None
        places = [f"schedule: {table.path.name}, row {line}" for line, _ in table.rows]
    else:
        example = f"[{{ at = 200, {next(iter(exact))} = 14 }}]"
        raise row.error("schedule", f"must be a list such as {example}, or a table's file name, not {show(given)}")
    by_round: dict[int, Change] = {}
    for place, change in zip(places, changes, strict=True):
        if cause := _flaw(change, exact):
            raise row.error(place, cause)
        earlier = by_round.setdefault(int(change["at"]), {})
        for resource in (key for key in change if key != "at" and earlier.get(key, change[key]) != change[key]):
            raise row.error(place, f"gives {quote(resource)} a second amount in round {change['at']:g}")
        earlier |= change | {"at": int(change["at"])}
    return [by_round[at] for at in sorted(by_round)]


def tabulate(first: Floats, changes: list[Change], resources: list[str]) -> tuple[Floats, Floats]:
    """Returns the rounds in which the amounts change, starting with round 0, and the amounts from each round on."""
    rounds, rows = [0], [first.tolist()]
    for change in changes:
        amounts = [change.get(resource, before) for resource, before in zip(resources, rows[-1], strict=True)]
        if change["at"] == 0:
            rows[0] = amounts
        elif amounts != rows[-1]:
            rounds.append(change["at"])
            rows.append(amounts)
    return np.array(rounds, dtype=np.float64), np.array(rows, dtype=np.float64)


def _flaw(change: object, exact: Mapping[str, bool]) -> str | None:
    if not isinstance(change, dict) or "at" not in change:
        return f"needs the round `at` and an amount, such as {{ at = 200, {next(iter(exact))} = 14 }}"
    for key, value in change.items():
        if key != "at" and key not in exact:
            return f"this server has no limit or capacity for {quote(key)}. {suggest(key, exact)}"
        if type(value) not in (int, float) or not 0 <= value < _LARGEST:
            return f"{key} must be a number from 0 up, not {show(value)}"
        if key == "at" and (value % 1 or value > _LATEST):
            return f"at must be a whole round, not {show(value)}"
        if key != "at" and exact[key] and value == 0:
            return f"the capacity of {quote(key)} must be above 0. Only a limit may be 0"
    return None


def _read_table(table: Table, resources: list[str], warnings: list[str]) -> list[Change]:
    """Reads the changes from a table. An empty cell leaves that amount as it was."""
    at = next((column for header in _ROUND_HEADERS if (column := table.find(header)) is not None), None)
    if at is None:
        raise InputError(f'{table.path.name} needs a column "at" with the rounds. It has {some(table.headers)}')
    others = [column for column, header in enumerate(table.headers) if header and column != at]
    columns = {}
    for resource in resources:
        headers = [
            resource,
            *(f"{key}.{resource}" for key in _AMOUNT_HEADERS),
            *_AMOUNT_HEADERS * (len(resources) == 1),
        ]
        if found := [column for header in headers if (column := table.find(header)) is not None]:
            columns[resource] = found[0]
    numeric = [column for column in others if any(looks_numeric(cells[column]) for _, cells in table.rows)]
    if not columns and len(resources) == len(numeric) == 1:
        columns[resources[0]] = numeric[0]
        warnings.append(
            f"{table.path}: the column {quote(table.headers[numeric[0]])} was read as {quote(resources[0])}"
        )
    if not columns:
        raise InputError(f"{table.path.name} needs a column for {some(resources)}. It has {some(table.headers)}")
    if spare := [table.headers[column] for column in others if column not in columns.values()]:
        warnings.append(f"{table.path}: these columns are not used: {some(spare)}")

    def number(line: int, cells: list[str], column: int) -> float:
        try:
            return table.number(cells, column)
        except ValueError as error:
            cause = str(error).replace("beside `table`", "in schedule = { table = …, … }")
            raise InputError(f"{table.path.name}, row {line}, column {quote(table.headers[column])}: {cause}") from None

    return [
        {key: number(line, cells, column) for key, column in ({"at": at} | columns).items() if cells[column]}
        for line, cells in table.rows
    ]
