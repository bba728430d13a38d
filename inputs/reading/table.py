"""Reads a table from text or from a workbook. Cells are kept as text until a caller asks for a number."""

import itertools
import math
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np

from apportion.formulas.arrays import Floats
from apportion.inputs.errors import InputError
from apportion.inputs.limits import MAX_CELLS, MAX_ROWS
from apportion.protocol.text import quote

from .delimited import split_text
from .files import decode
from .formats import JSON, text_format
from .json_records import split_json
from .numbers import MARKS, are_plain, decimal_marks, is_ambiguous, narrow, other, read_number
from .options import ReadOptions
from .records import Record, column_key, find_header, is_expected, squeezed
from .workbook import is_workbook, split_workbook

_TOTALS = ("total", "totals", "grand total", "sum", "summe", "gesamt", "totaal", "totale", "итого", "合计", "合計")
_SUMMARIES = ("subtotal", "average", "mean", "median")
_FOOT_ROWS = 10
_MARK_NAMES = {"point": ".", "dot": ".", "comma": ","}


class AmbiguityError(ValueError):
    """A cell can be read in two ways. The message names the option that chooses between them."""


class Table:
    """The header and the cells of one table, with their positions in the file for use in errors."""

    def __init__(
        self,
        data: bytes,
        path: Path,
        options: ReadOptions,
        expected: Iterable[str],
        warn: Callable[[str], None],
        *,
        sets_aside: bool = False,
        takes_json: bool = False,
    ) -> None:
        """Reads the table in `data`. The `expected` column names are used to find the header.

        With `sets_aside`, a row that is wider than the header is listed in `too_wide` instead of raising an error.
        """
        self.path, self.options, self._warn = path, options, warn
        self.guessed_encoding: str | None = None
        self.too_wide: list[int] = []  # the numbers of the rows that were skipped for being too wide
        self.is_json = False  # if so, row numbers count records, not lines
        self._delimiter = ""
        self._marks: dict[tuple[int, str], str | None] = {}  # (column, ambiguous mark) → decimal mark
        self.decimal = _MARK_NAMES.get(options.decimal or "", options.decimal)
        if self.decimal not in (None, *MARKS):
            raise InputError(f"{path}: {quote(self.decimal or '')} is not a decimal mark. {self._say_decimal()}")

        self._expected = set(map(squeezed, expected))
        records = self._split(data, self._expected, takes_json)
        position = 0 if self.is_json else find_header(records, self._expected)[0]
        if len(records) < position + 2:
            raise InputError(f"{path}: needs a header and at least one row")
        if any(sum(map(bool, cells)) > 1 for _, cells in records[:position]):
            warn(f"{path}: row {records[position][0]} was taken for the header, and what is above it for a title")
        self.headers = records[position][1]
        if not self._delimiter:  # a workbook's column may lack a header without shifting any cell
            self.headers += [""] * (max(len(cells) for _, cells in records) - len(self.headers))
        if len(self.headers) * len(records) > MAX_CELLS:
            raise InputError(f"{path}: has more than the limit of {MAX_CELLS:,} cells")
        self.rows = [row for row in itertools.islice(records, position + 1, None) if self._align(*row, sets_aside)]
        self._columns: dict[str, list[int]] = {}
        for column, header in enumerate(self.headers):
            self._columns.setdefault(column_key(header), []).append(column)
        self._drop_totals()
        if self.guessed_encoding:
            self._warn_of_encoding(self.guessed_encoding, records)

    def find(self, name: str) -> int | None:
        """Returns the column with exactly this name, or else one that differs only in case and spaces, or None."""
        alike = self._columns.get(column_key(name), [])
        columns = [column for column in alike if self.headers[column] == name] or alike
        if len(columns) > 1:
            raise InputError(f"{self.path}: has {len(columns)} columns named {quote(name)}")
        return columns[0] if columns else None

    def number(self, cells: list[str], column: int) -> int | float:
        """Reads a cell as a number, which is an int if it is whole. Raises ValueError with the cause."""
        cell = cells[column]
        if self.decimal or not is_ambiguous(cell):
            return read_number(cell, self.decimal)
        cell = narrow(cell)
        if (column, cell[-4]) not in self._marks:
            self._marks[column, cell[-4]] = self._settle(column, cell)
        if (decimal := self._marks[column, cell[-4]]) is None:
            whole, part = re.sub("[.,]", "", cell), cell.replace(",", ".")
            raise AmbiguityError(f"{quote(cell)} could be {whole} or {part}0. {self._say_decimal()}")
        return read_number(cell, decimal)

    def plain_numbers(self, records: Sequence[Record], column: int) -> Floats | None:
        """A faster `number` for a whole column. Returns None unless all cells are plain numbers with no comma."""
        cells = [cells[column] for _, cells in records]
        if not self._delimiter or self.decimal == "," or not are_plain(cells):
            return None
        doubtful = next((record[1] for record in records if is_ambiguous(record[1][column])), None)
        try:
            # One cell decides the column's decimal mark.
            if doubtful and self.number(doubtful, column) != float(doubtful[column]):
                return None
        except AmbiguityError:
            return None
        values = np.fromiter(map(float, cells), np.float64, len(cells))
        return values if np.isfinite(values).all() else None

    def place(self, line: int, column: int) -> str:
        return f"{self.path}, row {line}, column {quote(self.headers[column])}"

    def _settle(self, column: int, cell: str) -> str | None:
        """Returns the decimal mark for an ambiguous cell, or None if it cannot be inferred.

        The evidence is the column's other numbers, or else those of all expected columns. The cell's mark is read as a
        thousands separator only if another number clearly has one.
        """
        mark = cell[-4]
        marks, is_grouped = decimal_marks(cells[column] for _, cells in self.rows)
        if not marks:
            used = [i for i, header in enumerate(self.headers) if is_expected(header, self._expected - {"name"})]
            marks, is_grouped = decimal_marks(cells[i] for _, cells in self.rows for i in used)
        if marks == {other(mark)}:
            return other(mark) if is_grouped else None
        if mark == "," and (not marks or (len(marks) > 1 and is_grouped)):
            return None
        # Semicolons are usual in countries where a point separates the thousands.
        if len(marks) > 1 or (not marks and self._delimiter == ";"):
            where = f"{self.path}, column {quote(self.headers[column])}"
            self._warn(f"{where}: the mark in {quote(cell)} was read as a decimal mark. {self._say_decimal()}")
        return mark

    def _say_decimal(self) -> str:
        return self.options.say("decimal", *MARKS)

    def _split(self, data: bytes, expected: set[str], takes_json: bool) -> list[Record]:
        if is_workbook(data):
            return split_workbook(data, self.path, self.options, expected, self._warn)
        if max(data.count(b"\n"), data.count(b"\r")) > MAX_ROWS:
            raise InputError(f"{self.path}: has more than the limit of {MAX_ROWS:,} rows")
        text, self.guessed_encoding = decode(data, self.path, self.options.encoding)
        if (found := text_format(text)) is JSON and takes_json:
            self.is_json = True
            return split_json(text, self.path, expected, self._warn)
        if found:
            raise InputError(f"{self.path}: is not a table, but {found.name}. {found.advice}")
        records, self._delimiter = split_text(text, self.path, expected)
        return records

    def _align(self, line: int, cells: list[str], sets_aside: bool) -> bool:
        """Pads or trims the row to the header's width. Returns False if the row is skipped for being too wide."""
        width = len(self.headers)
        if len(cells) == width:
            return True
        if not any(cells[width:]):
            cells[:] = cells[:width] + [""] * (width - len(cells))
            return True
        if not sets_aside:
            advice = f"Put quotes around a cell that holds {quote(self._delimiter)}"
            raise InputError(f"{self.path}: row {line}: has {len(cells)} cells, but the header has {width}. {advice}")
        self.too_wide.append(line)
        return False

    def _drop_totals(self) -> None:
        """Drops a row near the end that is labelled as a total and holds a column's sum.

        The user is warned of every row there with such a label, whether it is dropped or not.
        """
        for position in reversed(range(len(self.rows))[-_FOOT_ROWS:]):
            line, cells = self.rows[position]
            label = next(filter(None, cells)).casefold().partition("(")[0].rstrip(": ")
            if label in _TOTALS and position > 1 and any(self._adds_up(position, i) for i in range(len(cells))):
                del self.rows[position]
                self._warn(f"{self.path}: row {line} is the total of the others, and was left out")
            elif label in _TOTALS or label in _SUMMARIES:
                self._warn(f"{self.path}: row {line} looks like a total, but was read as an ordinary row")

    def _adds_up(self, position: int, column: int) -> bool:
        try:
            total = self.number(self.rows[position][1], column)
            parts = [self.number(cells, column) for _, cells in self.rows[:position] if cells[column]]
        except ValueError:
            return False
        return total != 0 and math.isclose(math.fsum(parts), total, rel_tol=1e-3)

    def _warn_of_encoding(self, encoding: str, records: list[Record]) -> None:
        telling = ((line, i, cell) for line, cells in records for i, cell in enumerate(cells) if not cell.isascii())
        for line, column, cell in itertools.islice(telling, 1):
            place = self.place(line, column) if column < len(self.headers) else f"{self.path}, row {line}"
            advice = self.options.say("encoding", encoding)
            self._warn(f"{place}: is not UTF-8, and was read as {encoding}: {quote(cell)}. {advice}, or another")
