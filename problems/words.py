"""Formats numbers for people to read, and defines the tables of text that the terminal and the pages show."""

from collections.abc import Sequence
from typing import NamedTuple

Fact = tuple[str, str]  # a label and its text


class Table(NamedTuple):
    """Rows of text under a header, for the terminal or a page."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    names: int = 1  # how many columns at the left hold words. The other columns hold numbers.
    title: str = ""
    note: str = ""  # shown beneath the table, to explain its columns and give their units
    most: int = 20  # the terminal prints at most this many rows


def number(value: float | None, digits: int = 5) -> str:
    if value is None:
        return "none"
    return f"{value:,.0f}" if 10**digits - 0.5 <= abs(value) < 1e15 else f"{value:,.{digits}g}"


def percent(value: float | None) -> str:
    if value is None:
        return "none"
    if abs(value) >= 0.01:
        return f"{value:,.0%}" if abs(value) >= 2 else f"{value:,.1%}"
    return "under 0.0001%" if 0 < abs(value) < 1e-6 else f"{value * 100:.2g}%"


def size(size_bytes: float | None) -> str:
    if size_bytes is None:
        return "none"
    for unit, scale in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if size_bytes >= scale:
            return f"{size_bytes / scale:,.1f} {unit}"
    return f"{number(size_bytes, 3)} bytes"


def count(how_many: float, thing: str) -> str:
    return f"{number(how_many, 4)} {thing}{'s' * (how_many != 1)}"
