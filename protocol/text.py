"""Formats text that came from a user, so that it can be shown in an error message."""

import difflib
from collections.abc import Iterable

_LONGEST_QUOTE = 120


def printable(text: str) -> str:
    """Escapes the characters that are not printable, such as those that control a terminal."""
    return "".join(char if char.isprintable() else char.encode("unicode_escape").decode() for char in text)


def quote(text: str) -> str:
    shortened = text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "…"
    return f'"{printable(shortened)}"'


def some(names: Iterable[str], most: int = 12) -> str:
    listed = list(names)
    shown = ", ".join(quote(name) for name in listed[:most])
    return shown if len(listed) <= most else f"{shown} and {len(listed) - most:,} more"


def suggest(wrong: str, choices: Iterable[str]) -> str:
    """Returns a sentence to follow an error about an unknown name. It gives the closest match, or else the choices."""
    known = {choice.casefold(): choice for choice in choices}
    if close := difflib.get_close_matches(wrong.casefold(), known, n=1):
        return f"Did you mean {quote(known[close[0]])}?"
    return f"The choices are {some(known.values())}." if known else "There are none."
