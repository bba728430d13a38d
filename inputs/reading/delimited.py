"""Splits text into records. The delimiter is the comma, semicolon, tab or vertical bar that fits the text best."""

import contextlib
import csv
import itertools
import re
from collections.abc import Collection, Iterator
from pathlib import Path

from apportion.inputs.errors import InputError
from apportion.inputs.limits import MAX_CELLS, MAX_COLUMNS

from .records import BLANK, SAMPLE_ROWS, Record, find_header

_DELIMITERS = ",;\t|"
_DECLARED = re.compile(r'"?sep=([^\w"\n])"?[^\w\n]*(?=\n)', re.IGNORECASE)  # Excel's sep= line
_LINE = re.compile(r"[^\n]*\n|[^\n]+")
_KEPT_AS_TEXT = re.compile(r'="(.*)"')  # exports write ="007" so that a spreadsheet keeps the zeros
_END = "\0"  # appended to the text; a cell that contains it began with a quote that was never closed
_SAMPLE_CHARACTERS = 2**20


def split_text(text: str, path: Path, expected: Collection[str]) -> tuple[list[Record], str]:
    """Returns the records and the delimiter that was chosen."""
    if declared := _DECLARED.match(text):
        text = text[declared.end() :]
    sample = text[:_SAMPLE_CHARACTERS]
    fits = {each: _fit(sample, each, path, expected) for each in (declared[1] if declared else _DELIMITERS)}
    delimiter = max(fits, key=lambda each: fits[each])
    if fits[delimiter][-1] > MAX_COLUMNS:
        raise InputError(f"{path}: has more than the limit of {MAX_COLUMNS:,} columns")
    if text.count(delimiter) > MAX_CELLS:
        raise InputError(f"{path}: has more than the limit of {MAX_CELLS:,} cells")
    return list(_records(text, delimiter, path)), delimiter


def _fit(text: str, delimiter: str, path: Path, expected: Collection[str]) -> tuple[int, int, int]:
    """Scores a delimiter by the expected names in the header, the rows as wide as the header, and that width."""
    sample: list[Record] = []
    with contextlib.suppress(InputError):
        sample.extend(itertools.islice(_records(text, delimiter, path), SAMPLE_ROWS))
    if not sample:
        return 0, 0, int(delimiter in text)  # so that the error is reported for the likeliest delimiter
    position, matches = find_header(sample, expected)
    widths = [len(cells) for _, cells in sample]
    return matches, widths[position:].count(widths[position]) * (widths[position] > 1), widths[position]


def _records(text: str, delimiter: str, path: Path) -> Iterator[Record]:
    lines = itertools.chain(map(re.Match.group, _LINE.finditer(text)), [_END])
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    unclosed = "a quote opens a cell and is not closed, so the cell includes the rows below. Close or remove the quote"
    line, has_formulas = 1, "=" in text
    try:
        for cells in reader:
            if cells == [_END]:
                return
            if reader.line_num > line and any(_has_unclosed_quote(cell, delimiter, len(cells)) for cell in cells):
                raise InputError(f"{path}: row {line}: {unclosed}")
            trimmed = [cell.strip(BLANK) for cell in cells]
            if has_formulas:
                trimmed = list(map(_unwrapped, trimmed))
            if any(trimmed):
                yield line, trimmed
            line = reader.line_num + 1
    except csv.Error as error:
        limit = f"a cell is longer than the limit of {csv.field_size_limit():,} characters. Perhaps {unclosed}"
        raise InputError(f"{path}: row {line}: {limit if 'field limit' in str(error) else error}") from None


def _has_unclosed_quote(cell: str, delimiter: str, width: int) -> bool:
    """Returns whether a cell of several lines probably comes from an unclosed quote.

    It does if it runs to the end of the file, or if its first two lines hold as many delimiters as a row.
    """
    first, *later = cell.split("\n")
    return _END in cell or (bool(later) and width > 2 and (first + later[0]).count(delimiter) >= width - 1)


def _unwrapped(cell: str) -> str:
    return found[1] if (found := _KEPT_AS_TEXT.fullmatch(cell)) else cell
