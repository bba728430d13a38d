"""Reads a run folder's tables back. A table or a column that the run did not write reads as empty."""

import csv
from collections.abc import Iterator
from pathlib import Path

Series = dict[str, list[float | None]]
"""Columns by their header."""

Unread = tuple[list[str], list[list[str]]]  # a header and some rows

_NAMES = {"agent", "server", "name", "quantity", "from", "from_kind", "to", "to_kind", "message", "plane", "complete"}


def rows(path: Path) -> Iterator[dict[str, str]]:
    if path.is_file():
        with path.open(encoding="utf-8-sig", newline="") as file:
            for row in csv.DictReader(file):
                yield {key: cell.removeprefix("'") for key, cell in row.items()}  # which kept it text in a spreadsheet


def columns(path: Path) -> Series:
    return numbers(*next(iter(grouped(path).values()), ([], [])))


def grouped(path: Path, *by: str) -> dict[tuple[str, ...], Unread]:
    """Most of a large table is never drawn, so `numbers` reads only the groups that are."""
    groups: dict[tuple[str, ...], Unread] = {}
    if path.is_file():
        with path.open(encoding="utf-8-sig", newline="") as file:
            reader = csv.reader(file)
            header = next(reader, [])
            keys = [header.index(key) for key in by]
            for row in reader:
                groups.setdefault(tuple([row[key].removeprefix("'") for key in keys]), (header, []))[1].append(row)
    return groups


def numbers(header: list[str], rows: list[list[str]]) -> Series:
    pairs = zip(header, zip(*rows, strict=True), strict=True)
    return {key: [float(cell) if cell else None for cell in cells] for key, cells in pairs if key not in _NAMES}
