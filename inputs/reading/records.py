"""What a table's file is first cut into, and where among that the header is."""

import re
import unicodedata
from collections.abc import Collection, Sequence

from .numbers import looks_numeric

Record = tuple[int, list[str]]
"""A row that is not empty: its number in the file, and its trimmed cells."""

SAMPLE_ROWS = 50
"""The header is among this many."""

_INVISIBLE = "\u200b\u200e\u200f\u2060\ufeff"
BLANK = _INVISIBLE + "".join(char for char in map(chr, range(0x3001)) if char.isspace())


def trim(cell: str) -> str:
    return cell.strip(BLANK)


def column_key(header: str) -> str:
    """Letter case and spacing in a header do not matter: "Queue limit" is `queue_limit`."""
    plain = unicodedata.normalize("NFC", header).casefold()
    return "_".join(".".join(map(str.strip, plain.split("."))).split())


def squeezed(header: str) -> str:
    """Its letters and digits alone, so that "Energy (kWh)" and `energy__kwh_` agree."""
    return re.sub(r"[\W_]+", "", column_key(header))


def is_expected(header: str, expected: Collection[str]) -> bool:
    """`expected` are squeezed names. A header such as `max.cpu` goes by its key."""
    return squeezed(header) in expected or squeezed(header.split(".")[0]) in expected


def find_header(records: Sequence[Record], expected: Collection[str]) -> tuple[int, int]:
    """Its position, and how many of the `expected` squeezed names it has.

    It is the first row with two cells, unless a row with no numbers has more of those names.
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
