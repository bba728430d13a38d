"""Reads a run folder's tables back. A table or a column that the run did not write reads as empty."""

import csv
import itertools
import operator
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

Series = dict[str, list[float | None]]
"""Columns by their header."""

Unread = tuple[Sequence[str], list[Sequence[Any]]]  # a header, and rows that are not yet converted to numbers

_NAMES = {"agent", "server", "name", "quantity", "from", "from_kind", "to", "to_kind", "message", "plane", "complete"}


def rows(path: Path) -> Iterator[dict[str, str]]:
    records = _records(path)
    header = next(records, [])
    return (_named(header, row) for row in records)


def every_nth(path: Path, key: str, step: int) -> Iterator[list[dict[str, str]]]:
    """Groups consecutive rows with the same value in the column `key`, and yields every `step`th group."""
    records = _records(path)
    header = next(records, [key])
    stretches = itertools.groupby(records, operator.itemgetter(header.index(key)))
    return ([_named(header, row) for row in own] for _, own in itertools.islice(stretches, 0, None, step))


def _records(path: Path) -> Iterator[list[str]]:
    if path.is_file():
        with path.open(encoding="utf-8-sig", newline="") as file:
            yield from filter(None, csv.reader(file))


def _named(header: list[str], row: list[str]) -> dict[str, str]:
    """A row by its column names, without the leading ' that stops a spreadsheet from running a cell."""
    return {key: cell.removeprefix("'") for key, cell in zip(header, row, strict=True)}


def columns(path: Path) -> Series:
    return numbers(*next(iter(grouped(path).values()), ([], [])))


def grouped(path: Path, *by: str) -> dict[tuple[str, ...], Unread]:
    """Groups the rows by the columns `by`. They stay text, because most of a large table is never drawn."""
    groups: dict[tuple[str, ...], Unread] = {}
    records = _records(path)
    header = next(records, list(by))
    keys = [header.index(key) for key in by]
    for row in records:
        groups.setdefault(tuple([row[key].removeprefix("'") for key in keys]), (header, []))[1].append(row)
    return groups


def numbers(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> Series:
    """The numeric columns of some rows, which may come from a file or from a sheet that has not been saved."""
    pairs = zip(header, zip(*rows, strict=True), strict=True)
    return {
        key: [None if cell is None or cell == "" else float(cell) for cell in cells]
        for key, cells in pairs
        if key not in _NAMES
    }
