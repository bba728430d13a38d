"""Reads pairs of numbers from one cell, such as `(0, 0) (10, 50)`, `0 0; 10 50` or `0:0 10:50`."""

import re

from apportion.protocol.text import quote

from .numbers import decimal_marks, is_ambiguous, read_number

_OPENING, _CLOSING = r"(\[{（", r")\]}）"
_BRACKETED = re.compile(f"[{_OPENING}]([^{_OPENING}{_CLOSING}]*)[{_CLOSING}]")
_BETWEEN_BRACKETS = re.compile(rf"[\s,;|{_OPENING}{_CLOSING}]*")
_WORD = re.compile(r"[^\W\deE]|(?<![\d.])[eE]|[*/^]")
_EXAMPLE = "Write points as in (0, 0) (10, 50) (20, 150)"


def may_be_points(text: str) -> bool:
    """Returns whether the text has digits, and none of the names or operators that would make it a formula."""
    return bool(re.search(r"\d", text)) and not _WORD.search(text)


def read_pairs(text: str, decimal: str | None) -> list[tuple[float, float]]:
    """Reads the pairs, or raises ValueError. Without `decimal`, the decimal mark is inferred from the numbers."""
    pairs = [_halves(group.strip()) for group in _groups(text) if group.strip()]
    numbers = [number for pair in pairs for number in pair]
    if decimal is None:
        marks = decimal_marks(numbers)[0]
        doubtful = next((number for number in numbers if "," in number and is_ambiguous(number)), None)
        if doubtful and len(marks) != 1:
            advice = 'Leave out thousands separators, or give decimal = "," or "." beside `table`'
            raise ValueError(f"the comma in {quote(doubtful)} may be a decimal mark or separate thousands. {advice}")
        decimal = "," if marks == {","} else "."
    try:
        return [(float(read_number(x, decimal)), float(read_number(y, decimal))) for x, y in pairs]
    except ValueError as error:
        raise ValueError(f"in its points: {error}") from None


def _groups(text: str) -> list[str]:
    if groups := _BRACKETED.findall(text):
        if not _BETWEEN_BRACKETS.fullmatch(rest := _BRACKETED.sub(" ", text)):
            raise ValueError(f"{quote(rest.strip())} is outside the brackets of its points. {_EXAMPLE}")
        return groups
    if ":" in text:
        closed_up = ":".join(part.strip() for part in text.split(":"))
        return re.split(r",?\s|[;|]" if re.search(r"[\s;|]", closed_up) else ",", closed_up)
    return re.split(r"[;|\r\n]", text)


def _halves(group: str) -> tuple[str, str]:
    """Splits a point into its two numbers. A comma is the separator only if there is no other."""
    halves = [half for half in re.split(r"[;:\s]", group) if half.strip(",")]
    halves = [half.strip(",") for half in halves] if len(halves) > 1 else group.split(",")
    if len(halves) != 2:
        raise ValueError(f"{quote(group)} is not a point, which is two numbers. {_EXAMPLE}")
    return halves[0], halves[1]
