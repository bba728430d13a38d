"""Reads a run folder's tables back. A table or a column that the run did not write reads as empty."""

import csv
from collections.abc import Iterator
from pathlib import Path

Series = dict[str, list[float | None]]
"""Columns by their header."""

_NAMES = {"agent", "server", "name", "quantity", "from", "from_kind", "to", "to_kind", "message", "plane", "complete"}


def rows(path: Path) -> Iterator[dict[str, str]]:
    if path.is_file():
        with path.open(encoding="utf-8-sig", newline="") as file:
            for row in csv.DictReader(file):
                yield {key: cell.removeprefix("'") for key, cell in row.items()}  # which kept it text in a spreadsheet


def columns(path: Path) -> Series:
    return grouped(path).get((), {})


def grouped(path: Path, *by: str) -> dict[tuple[str, ...], Series]:
    groups: dict[tuple[str, ...], Series] = {}
    for row in rows(path):
        series = groups.setdefault(tuple([row[key] for key in by]), {})
        for key, cell in row.items():
            if key not in _NAMES:
                series.setdefault(key, []).append(float(cell) if cell else None)
    return groups
