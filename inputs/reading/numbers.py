"""Reads numbers as spreadsheets write them, with a decimal point or comma and optional thousands separators."""

import math
import re
from collections.abc import Iterable

from apportion.protocol.text import quote

MARKS = (".", ",")

_SPACERS = " \u00a0\u202f\u2009'’"
_FULL_WIDTH = {ord(char) + 0xFEE0: char for char in "0123456789+-.,"}
_SIGN = "[-+−]?"
_PLAIN = re.compile(rf"{_SIGN}(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eE]{_SIGN}[0-9]+)?")
_AMBIGUOUS = re.compile(rf"{_SIGN}[1-9][0-9]{{0,2}}[.,][0-9]{{3}}")
_GROUPED = re.compile(
    rf"{_SIGN}[1-9][0-9]{{0,2}}(?P<group>[.,{_SPACERS}])[0-9]{{3}}(?:(?P=group)[0-9]{{3}})*"
    r"(?:(?!(?P=group))(?P<mark>[.,])[0-9]*)?"
)
_PLAIN_LINES = re.compile(r"(?:-?[0-9]++(?:\.[0-9]++)?+(?:[eE][-+]?[0-9]++)?+\0)*+")
_NUMERIC = re.compile(r"\W*+\d[\d\W]*+(?:[eE][-+]?\d+)?")


class Exact(str):
    """A cell that a workbook stores as a number. The string is the displayed text, and `value` is the number."""

    __slots__ = ("value",)
    value: float

    @classmethod
    def of(cls, value: float, text: str) -> "Exact":
        cell = cls(text)
        cell.value = value
        return cell


def narrow(cell: str) -> str:
    """Converts the full-width digits and signs of East Asian keyboards to ASCII."""
    return cell.translate(_FULL_WIDTH)


def looks_numeric(cell: str) -> bool:
    """Returns whether the cell looks like a number, even one that cannot be read, such as "$5"."""
    return bool(_NUMERIC.fullmatch(cell))


def are_plain(cells: list[str]) -> bool:
    """Returns whether every cell is a number in Python's own notation."""
    return bool(_PLAIN_LINES.fullmatch("\0".join([*cells, ""])))


def is_ambiguous(cell: str) -> bool:
    """Returns whether the cell's only mark could be a decimal mark or a thousands separator, as in 1,234."""
    return type(cell) is not Exact and bool(_AMBIGUOUS.fullmatch(cell if cell.isascii() else narrow(cell)))


def decimal_marks(cells: Iterable[str]) -> tuple[set[str], bool]:
    """Returns the decimal marks that the cells show unambiguously, and whether any groups thousands by . or ,."""
    marks, is_grouped = set[str](), False
    for cell in cells:
        if type(cell) is Exact or is_ambiguous(cell):
            continue
        if _PLAIN.fullmatch(cell):
            marks.update(mark for mark in MARKS if mark in cell)
        elif found := _GROUPED.fullmatch(cell):
            is_grouped |= found["group"] in MARKS
            marks.update(found["mark"] or (other(found["group"]) if found["group"] in MARKS else ""))
    return marks, is_grouped


def other(mark: str) -> str:
    return MARKS[mark == MARKS[0]]


def read_number(cell: str, decimal: str | None) -> int | float:
    """Reads a number, as an int if it is whole. An ambiguous cell needs `decimal`. Raises ValueError if invalid."""
    if type(cell) is Exact:
        value = cell.value
    else:
        plain = cell if cell.isascii() else narrow(cell)
        if (found := _GROUPED.fullmatch(plain)) and found["group"] != decimal:
            plain = plain.replace(found["group"], "")
        if not _PLAIN.fullmatch(plain):
            hint = ". Open the workbook and save it, so that its formulas have values" * cell.startswith("=")
            raise ValueError(f"must be a finite number, not {quote(cell)}{hint}")
        if decimal and other(decimal) in plain:
            raise ValueError(f"{quote(cell)} does not have the decimal mark {quote(decimal)}")
        value = float(plain.replace(",", ".").replace("−", "-"))
    if not math.isfinite(value):
        raise ValueError(f"must be a finite number, not {quote(cell)}")
    return int(value) if value.is_integer() and abs(value) < 2**53 else value
