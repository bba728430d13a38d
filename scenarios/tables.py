"""Tables of agents or servers, as CSV. Cells stay text until something asks for a number."""

import csv
import io
import math
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from ..protocol.text import quote
from .errors import InputError

_DELIMITERS = ",;\t|"
_SAMPLE_LINES = 50
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_MAY_BE_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")


def column_key(header: str) -> str:
    """Letter case and spacing in a header do not matter: "Queue limit" is `queue_limit`."""
    return "_".join(re.sub(r"\s*\.\s*", ".", header).casefold().split())


class Table:
    def __init__(self, text: str, path: Path) -> None:
        self.path = path
        declared = re.match(r"sep=(.)\n", text)  # as Excel reads it
        text = text[5:] if declared else text
        self._delimiter = declared[1] if declared else max(_DELIMITERS, key=lambda each: self._fit(text, each))
        records = list(self._records(text, self._delimiter))
        widest = max((_filled(cells) for _, cells in records[:_SAMPLE_LINES]), default=0)
        while widest > 1 and _filled(records[0][1]) == 1:  # a title
            del records[0]
        if len(records) < 2:
            raise InputError(f"{path}: needs a header and at least one row")
        self.headers = records[0][1]
        self.rows = [(line, self._aligned(line, cells)) for line, cells in records[1:]]
        for header, count in Counter(filter(None, self.headers)).items():
            if count > 1:
                raise InputError(f"{path}: has {count} columns named {quote(header)}")
        self._decimal_marks = self._certain_decimal_marks()

    def find(self, name: str) -> int | None:
        if name in self.headers:
            return self.headers.index(name)
        columns = [column for column, header in enumerate(self.headers) if column_key(header) == column_key(name)]
        if len(columns) > 1:
            raise InputError(f"{self.path}: has {len(columns)} columns that could be {quote(name)}")
        return columns[0] if columns else None

    def number(self, cell: str) -> int | float:
        """Raises ValueError with the cause. A whole number comes out as an int."""
        if _MAY_BE_GROUPED.fullmatch(cell):
            mark = cell[-4]
            if mark not in self._decimal_marks and (mark == "," or "," in self._decimal_marks):
                raise ValueError(
                    f"{quote(cell)} could be {cell.replace(mark, '')} or {cell.replace(mark, '.')}0. Write one of those"
                )
        plain = cell.replace(",", ".").replace("−", "-")
        if not _NUMBER.fullmatch(plain) or math.isinf(value := float(plain)):
            raise ValueError(f"must be a finite number, not {quote(cell)}")
        return int(value) if value.is_integer() and abs(value) < 2**53 else value

    def _certain_decimal_marks(self) -> set[str]:
        numbers = (cell for _, cells in self.rows for cell in cells if _NUMBER.fullmatch(cell.replace(",", ".")))
        return {mark for cell in numbers for mark in ".," if mark in cell and not _MAY_BE_GROUPED.fullmatch(cell)}

    def _aligned(self, line: int, cells: list[str]) -> list[str]:
        width = len(self.headers)
        if any(cells[width:]):
            raise InputError(f"{self.path}: row {line}: has {len(cells)} cells, but the header has {width}")
        return cells[:width] + [""] * (width - len(cells))

    def _fit(self, text: str, delimiter: str) -> tuple[int, int]:
        """How many of the first rows the delimiter splits alike, and into how many cells."""
        sample = "\n".join(text.split("\n", _SAMPLE_LINES)[:_SAMPLE_LINES])
        widths = [len(cells) for _, cells in self._records(sample, delimiter, strict=False)]
        width, rows = (
            Counter(width for width in widths if width > 1).most_common(1)[0] if max(widths, default=0) > 1 else (0, 0)
        )
        return rows, width

    def _records(self, text: str, delimiter: str, *, strict: bool = True) -> Iterator[tuple[int, list[str]]]:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            for cells in reader:
                stripped = [cell.strip() for cell in cells]
                if any(stripped):
                    yield reader.line_num, stripped
        except csv.Error as error:
            if strict:
                raise InputError(f"{self.path}: row {reader.line_num}: {error}") from None


def _filled(cells: list[str]) -> int:
    return sum(map(bool, cells))
