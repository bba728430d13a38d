"""Defines the records into which a table's file is split, and finds the header among them."""

import re
import unicodedata
from collections.abc import Collection, Sequence

from .numbers import looks_numeric

Record = tuple[int, list[str]]
"""A row that is not empty: its number in the file, and its trimmed cells."""

SAMPLE_ROWS = 50
"""The number of rows at the top of a file that are searched for the header."""

_INVISIBLE = "\u200b\u200e\u200f\u2060\ufeff"
BLANK = _INVISIBLE + "".join(char for char in map(chr, range(0x3001)) if char.isspace())


def trim(cell: str) -> str:
    return cell.strip(BLANK)


def column_key(header: str) -> str:
    """Normalizes a header's letter case and spacing, so that "Queue limit" becomes `queue_limit`."""
    plain = unicodedata.normalize("NFC", header).casefold()
    return "_".join(".".join(map(str.strip, plain.split("."))).split())


def squeezed(header: str) -> str:
    """Reduces a header to its letters and digits, so that "Energy (kWh)" and `energy__kwh_` are equal."""
    return re.sub(r"[\W_]+", "", column_key(header))


def is_expected(header: str, expected: Collection[str]) -> bool:
    """Returns whether the header is in `expected`, which holds `squeezed` names. `max.cpu` also matches `max`."""
    return squeezed(header) in expected or squeezed(header.split(".")[0]) in expected


def find_header(records: Sequence[Record], expected: Collection[str]) -> tuple[int, int]:
    """Returns the position of the header, and how many of the `squeezed` names in `expected` it has.

    The header is the first row with at least two cells, unless a later row without numbers has more of those names.
    """
    sample = [[cell for cell in cells if cell] for _, cells in records[:SAMPLE_ROWS]]

    def is_caption(cell: str, row: list[str]) -> bool:
        return cell.endswith(":") and not row[-1].endswith(":")  # as in a title's "Name:, Our plan"

    def matches(position: int) -> int:
        return sum(is_expected(cell, expected) and not is_caption(cell, sample[position]) for cell in sample[position])

    if not sample:
        return 0, 0
    plain = next((position for position, cells in enumerate(sample) if len(cells) > 1), 0)
    later = [
        position for position in range(plain + 1, len(sample) - 1) if not any(map(looks_numeric, sample[position]))
    ]
    best = max([plain, *later], key=matches)
    return best, matches(best)
