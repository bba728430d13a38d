"""Splits a sheet of an .xlsx workbook into records. Formulas are not evaluated: a cell has its saved value."""

import contextlib
import datetime
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Any

from apportion.inputs.errors import InputError
from apportion.inputs.limits import MAX_CELLS, MAX_EXPANSION, MAX_FILE_BYTES, MAX_ROWS
from apportion.protocol.text import printable, quote, some, suggest

from .formats import WORKBOOK, binary_format
from .markup import refuse_entities
from .numbers import Exact
from .options import ReadOptions
from .records import SAMPLE_ROWS, Record, find_header, trim

_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_SMALL_BYTES = 2**20  # up to this uncompressed size, any compression ratio is allowed
_MOST_PARTS = 10_000
_MERGED = re.compile(rb'mergeCell\s+ref="([A-Z]{1,3})(\d{1,7}):[A-Z]{1,3}(\d{1,7})"')


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _OLE))


def split_workbook(
    data: bytes, path: Path, options: ReadOptions, expected: Collection[str], warn: Callable[[str], None]
) -> list[Record]:
    if data.startswith(_OLE):
        raise InputError(f"{path}: is an .xls workbook, or has a password. Save it as .xlsx or CSV without a password")
    try:
        _check_archive(data, path)
        with _opened(data, values=True) as book, _opened(data, values=False) as written:
            name = _choose_sheet(book, path, options, expected, warn)
            return list(_filled(_records(book[name], written[name], path), _merged_down(book[name]), path))
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl can raise any exception for a damaged file
        raise InputError(f"{path}: is not a valid .xlsx workbook: {printable(str(error))[:200]}") from None


def _check_archive(data: bytes, path: Path) -> None:
    """Checks the zip archive against the limits on input.

    The declared sizes can be trusted as bounds, because a part that is larger than declared fails its checksum.
    """
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if (found := binary_format(data)) and found is not WORKBOOK:
            raise InputError(f"{path}: is not a table, but {found.name}. {found.advice}")
        parts = archive.infolist()
        size = sum(part.file_size for part in parts)
        if size > MAX_FILE_BYTES or size > max(MAX_EXPANSION * len(data), _SMALL_BYTES):
            limit = f"{MAX_FILE_BYTES // 2**20} MiB or {MAX_EXPANSION} times its size"
            raise InputError(f"{path}: would unpack to {size / 2**20:,.0f} MiB, past the limit of {limit}")
        if len(parts) > _MOST_PARTS:
            raise InputError(f"{path}: has more than the limit of {_MOST_PARTS:,} parts")
        for part in parts:
            # Other methods decompress without a bound on size.
            if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise ValueError("it uses a compression method that spreadsheets do not use")
            with archive.open(part) as file:
                refuse_entities(file, f"{path}: {quote(part.filename)}")


@contextlib.contextmanager
def _opened(data: bytes, *, values: bool) -> Iterator[Any]:
    import openpyxl  # slow to load

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which are not read
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=values, keep_links=False)
        with contextlib.closing(book):
            yield book


def _choose_sheet(
    book: Any, path: Path, options: ReadOptions, expected: Collection[str], warn: Callable[[str], None]
) -> str:
    """Returns the sheet that the options name, or else the one whose header has the most expected names."""
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if options.sheet is not None:
        for name in sorted(sheets, key=lambda name: name != options.sheet):
            if name.strip().casefold() == options.sheet.strip().casefold():
                return str(name)
        raise InputError(f"{path}: no sheet is named {quote(options.sheet)}. {suggest(options.sheet, sheets)}")
    fits = {}
    for name, sheet in sheets.items():
        if sample := list(itertools.islice(_records(sheet, None, path), SAMPLE_ROWS)):
            fits[name] = sheet.sheet_state == "visible", find_header(sample, expected)[1]
    best = [name for name, fit in fits.items() if fit == max(fits.values())] or list(sheets)[:1]
    if len(best) > 1:
        raise InputError(f"{path}: the sheets {some(best)} could each be meant. {options.say('sheet', best[0])}")
    if others := [name for name in fits if name != best[0]]:
        warn(f"{path}: read the sheet {quote(best[0])}, and not {some(others)}. {options.say('sheet', others[0])}")
    return str(best[0])


def _records(sheet: Any, written: Any, path: Path) -> Iterator[Record]:
    """Yields the sheet's rows that are not empty.

    `written` is the same sheet with its formulas. It is used to tell a formula with no saved value from an empty cell.
    """
    formulas, formulas_at, cells_seen = _rows(written) if written else None, 0, 0
    for line, row in enumerate(_rows(sheet), start=1):
        _check_size(line, cells_seen := cells_seen + len(row), path)
        cells = [_text(cell) for cell in row]
        blanks = [i for i, cell in enumerate(row) if cell.value is None and cell.data_type == "n" and _is_stored(cell)]
        if blanks and formulas:
            own, formulas_at = next(itertools.islice(formulas, line - formulas_at - 1, None)), line
            for column in blanks:
                if own[column].data_type == "f":
                    cells[column] = own[column].value if isinstance(own[column].value, str) else "="
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield line, cells


def _merged_down(sheet: Any) -> list[tuple[int, int, int]]:
    """Returns the first row, last row and column of each cell that is merged across rows.

    They are read from the XML, because openpyxl does not list them in read-only mode.
    """
    from openpyxl.utils import column_index_from_string

    with sheet._get_source() as file:
        found = _MERGED.findall(file.read())
    return [(int(top), int(end), column_index_from_string(at.decode()) - 1) for at, top, end in found if top != end]


def _filled(records: Iterator[Record], merged: list[tuple[int, int, int]], path: Path) -> Iterator[Record]:
    """Copies the value of a merged cell into each row that it spans."""
    coming, cells_seen = sorted(merged, reverse=True), 0
    spans: dict[int, tuple[int, str]] = {}  # by column: the last row, and the cell
    for line, cells in records:
        if spans := {column: span for column, span in spans.items() if span[0] >= line}:
            cells += [""] * (max(spans) + 1 - len(cells))
            _check_size(line, cells_seen := cells_seen + len(cells), path)
            for column, (_, cell) in spans.items():
                cells[column] = cells[column] or cell
        while coming and coming[-1][0] <= line:
            top, end, column = coming.pop()
            if top == line and column < len(cells):
                spans[column] = end, cells[column]
        yield line, cells


def _check_size(rows: int, cells: int, path: Path) -> None:
    if rows > MAX_ROWS or cells > MAX_CELLS:
        raise InputError(f"{path}: has more than the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells")


def _rows(sheet: Any) -> Iterator[Any]:
    sheet.reset_dimensions()  # some programs write wrong dimensions, which would cut rows off
    yield from sheet.iter_rows()


def _is_stored(cell: Any) -> bool:
    return hasattr(cell, "row")


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if type(value) in (int, float):
        text, style = repr(value).removesuffix(".0"), cell.number_format or ""
        # The number format 000 shows 7 as 007.
        return Exact.of(float(value), text.zfill(len(style)) if set(style) == {"0"} else text)
    if isinstance(value, datetime.datetime):
        # Dates are stored as fractions of a day, so round to the second.
        value = (value + datetime.timedelta(milliseconds=500)).replace(microsecond=0)
        return str(value) if "h" in cell.number_format.lower() or value.time() != datetime.time() else str(value.date())
    return trim(str(value))
