"""The result of an importer, and helpers that all importers use."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from apportion.inputs.errors import InputError
from apportion.inputs.source import Source
from apportion.problems.problem import Problem
from apportion.protocol.messages.contract import CONTROL_UNIT
from apportion.protocol.text import printable
from apportion.scenarios.scenario import FORMAT, read_scenario
from apportion.scenarios.writing import to_toml


class Imported(NamedTuple):
    """The scenario that an importer has made, with its notes for the user."""

    description: str
    document: dict[str, Any]  # the scenario without its format and description
    notes: list[str]  # what was used, assumed and left out

    def checked_text(self, origin: Path) -> str:
        """Returns the text of the scenario file. Raises `InputError` if the scenario is not valid."""
        self.problem(origin)
        return self._text()

    def problem(self, origin: Path) -> Problem:
        return read_scenario(Source(origin, f"{origin}, as a scenario", self._text()), {}).problem

    def _text(self) -> str:
        return to_toml({"format": FORMAT, "description": printable(self.description)} | self.document)


class Names:
    """Turns text from a file into role names that are unique, on one line and within the limit on length."""

    def __init__(self, taken: Iterable[str] = ()) -> None:
        self._taken = {CONTROL_UNIT, *taken}
        self._copies: dict[str, int] = {}

    def new(self, text: str, most_bytes: int = 180) -> str:
        name = stem = printable(" ".join(text.split())).encode()[:most_bytes].decode(errors="ignore") or "unnamed"
        while name in self._taken:
            self._copies[stem] = self._copies.get(stem, 1) + 1
            name = f"{stem} ({self._copies[stem]})"
        self._taken.add(name)
        return name


def flag(option: str) -> str:
    return f"--{option.replace('_', '-')}"


def check_positive(**options: float | None) -> None:
    for option, value in options.items():
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"{flag(option)} must be a number above 0, not {value:g}")


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
