"""The one reader of tables, as text or as a workbook. Cells stay text until something asks for a number."""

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
    """A cell has two readings. The text names the option that settles it."""


class Table:
    """The header and the cells of one table, which can name the place of any cell in an error."""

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
        """The header is known by the `expected` columns. With `sets_aside`, a row that is too wide is no error."""
        self.path, self.options, self._warn = path, options, warn
        self.guessed_encoding: str | None = None
        self.too_wide: list[int] = []  # the rows that were set aside
        self.is_json = False  # and so a row's number counts records, not lines
        self._delimiter = ""
        self._marks: dict[tuple[int, str], str | None] = {}  # the decimal mark, by column and an ambiguous mark
        self.decimal = _MARK_NAMES.get(options.decimal or "", options.decimal)
        if self.decimal not in (None, *MARKS):
            raise InputError(f"{path}: {quote(self.decimal or '')} is no decimal mark. {self._say_decimal()}")

        self._expected = set(map(squeezed, expected))
        records = self._split(data, self._expected, takes_json)
        position = 0 if self.is_json else find_header(records, self._expected)[0]
        if len(records) < position + 2:
            raise InputError(f"{path}: needs a header and at least one row")
        if any(sum(map(bool, cells)) > 1 for _, cells in records[:position]):
            warn(f"{path}: row {records[position][0]} was taken for the header, and what is above it for a title")
        self.headers = records[position][1]
        if not self._delimiter:  # in a workbook a column may have no header, and that shifts no cell
            self.headers += [""] * (max(len(cells) for _, cells in records) - len(self.headers))
        if len(self.headers) * len(records) > MAX_CELLS:
            raise InputError(f"{path}: has more than the limit of {MAX_CELLS:,} cells")
        self.rows = [row for row in itertools.islice(records, position + 1, None) if self._align(*row, sets_aside)]
        self._columns: dict[str, list[int]] = {}
        for column, header in enumerate(self.headers):
            self._columns.setdefault(column_key(header), []).append(column)
        self._drop_totals()
        if self.guessed_encoding:
            self._tell_of_guess(self.guessed_encoding, records)

    def find(self, name: str) -> int | None:
        """The column of that very name, or else the one that differs only in letter case and spaces."""
        alike = self._columns.get(column_key(name), [])
        columns = [column for column in alike if self.headers[column] == name] or alike
        if len(columns) > 1:
            raise InputError(f"{self.path}: has {len(columns)} columns named {quote(name)}")
        return columns[0] if columns else None

    def number(self, cells: list[str], column: int) -> int | float:
        """Raises ValueError with the cause. A whole number comes out as an int."""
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
        """What `number` gives for each, all at once. None unless they are plain digits with a decimal point."""
        cells = [cells[column] for _, cells in records]
        if not self._delimiter or self.decimal == "," or not are_plain(cells):
            return None
        doubtful = next((record[1] for record in records if is_ambiguous(record[1][column])), None)
        try:
            if doubtful and self.number(doubtful, column) != float(doubtful[column]):  # one settles the column
                return None
        except AmbiguityError:
            return None
        values = np.fromiter(map(float, cells), np.float64, len(cells))
        return values if np.isfinite(values).all() else None

    def place(self, line: int, column: int) -> str:
        return f"{self.path}, row {line}, column {quote(self.headers[column])}"

    def _settle(self, column: int, cell: str) -> str | None:
        """By the column's other numbers, or else by the columns in use. Thousands are read only beside their like."""
        mark = cell[-4]
        marks, is_grouped = decimal_marks(cells[column] for _, cells in self.rows)
        if not marks:
            used = [i for i, header in enumerate(self.headers) if is_expected(header, self._expected - {"name"})]
            marks, is_grouped = decimal_marks(cells[i] for _, cells in self.rows for i in used)
        if marks == {other(mark)}:
            return other(mark) if is_grouped else None
        if mark == "," and (not marks or (len(marks) > 1 and is_grouped)):
            return None
        if len(marks) > 1 or (not marks and self._delimiter == ";"):  # which is at home where points part thousands
            where = f"{self.path}, column {quote(self.headers[column])}"
            self._warn(f"{where}: the mark in {quote(cell)} was read as a decimal one. {self._say_decimal()}")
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
        """Makes the row as wide as the header. False if it is set aside."""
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
        """A row near the end that says so is a total if it holds the sum of a column. Either way, the user is told."""
        for position in reversed(range(len(self.rows))[-_FOOT_ROWS:]):
            line, cells = self.rows[position]
            label = next(filter(None, cells)).casefold().partition("(")[0].rstrip(": ")
            if label in _TOTALS and position > 1 and any(self._adds_up(position, i) for i in range(len(cells))):
                del self.rows[position]
                self._warn(f"{self.path}: row {line} is the total of the others, and was left out")
            elif label in _TOTALS or label in _SUMMARIES:
                self._warn(f"{self.path}: row {line} looks like a total, but was read as any other")

    def _adds_up(self, position: int, column: int) -> bool:
        try:
            total = self.number(self.rows[position][1], column)
            parts = [self.number(cells, column) for _, cells in self.rows[:position] if cells[column]]
        except ValueError:
            return False
        return total != 0 and math.isclose(math.fsum(parts), total, rel_tol=1e-3)

    def _tell_of_guess(self, encoding: str, records: list[Record]) -> None:
        telling = ((line, i, cell) for line, cells in records for i, cell in enumerate(cells) if not cell.isascii())
        for line, column, cell in itertools.islice(telling, 1):
            place = self.place(line, column) if column < len(self.headers) else f"{self.path}, row {line}"
            advice = self.options.say("encoding", encoding)
            self._warn(f"{place}: is not UTF-8, and was read as {encoding}: {quote(cell)}. {advice}, or another")
