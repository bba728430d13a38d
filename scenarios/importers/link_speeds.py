"""Reads the speed of each link of a map from its speed attribute, or else from its label."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

from apportion.inputs.errors import InputError
from apportion.inputs.reading.numbers import is_ambiguous, read_number
from apportion.inputs.reading.records import squeezed
from apportion.protocol.text import quote, some, suggest

from .speed_labels import MEGABITS, Labelled, read_label

IN_BYTES = re.compile(r"[kKMGT]B(?:ps|/s|_s|(?![A-Za-z]))|(?i:byte)")

_PER_SECOND = r"(?:bps|be|b(?:its?)?(?:/s|s|psec|/sec)?)"  # as in 10GbE
_UNIT = re.compile(rf"([kmgt]?)(?:{_PER_SECOND}|(?<=[kmgt]))")
_SPEED = re.compile(r"(.*?[0-9.])\s*([A-Za-z/]*)")
_SPEED_KEY = re.compile(rf"(?:link)?(?:speed|bandwidth|capacity|rate|bw)(?:in)?([kmgt]?{_PER_SECOND})?")
# The Topology Zoo's attributes: one in bit/s, and one whose unit is in LinkSpeedUnits.
_RAW, _ZOO = "linkspeedraw", "linkspeed"
_ZOO_LABELS = ("linklabel", "linktype", "linknote")
_LABELS = (*_ZOO_LABELS, "label", "type", "description")
_MOST_SHOWN = 8


class Speeds:
    """Reads the speeds of one map's links, and collects notes about them for the user."""

    def __init__(self, path: Path, names: list[str], key: str | None, unit: str | None) -> None:
        self._path, self._unit = path, unit
        if unit is not None and not _UNIT.fullmatch(unit.lower()):
            raise InputError(f"--speed-unit must be bit/s, kbit/s, Mbit/s or Gbit/s, not {quote(unit)}")
        self._keys = [name for name in names if squeezed(name) == _RAW or _SPEED_KEY.fullmatch(squeezed(name))]
        self._keys.sort(key=lambda name: (squeezed(name) != _RAW, squeezed(name) != _ZOO))
        if key is not None:
            self._keys = [name for name in names if squeezed(name) == squeezed(key)]
            if not self._keys:
                raise InputError(f"{path}: --speed-key: edges have no attribute {quote(key)}. {suggest(key, names)}")
        elif len(set(self._keys)) > 1 and squeezed(self._keys[0]) not in (_RAW, _ZOO):
            raise InputError(f"{path}: each of {some(self._keys)} could be the speed. To choose, give --speed-key")
        self._labels = [name for label in _LABELS for name in names if squeezed(name) == label and key is None]
        self._used: dict[str, None] = {}
        self._exact: dict[str, float] = {}  # the speeds that were read from labels, by label
        self._inexact: dict[str, float] = {}
        self._unread: dict[str, None] = {}

    def read(self, values: dict[str, str], link: str) -> float | None:
        """Returns the link's speed in Mbit/s, or None if it has none or the speed is 0."""
        key = next((key for key in self._keys if values.get(key)), None)
        if key is not None and any(map(str.isdigit, values[key])):
            self._used[key] = None
            try:
                return self._read_figure(key, values, link)
            except InputError:
                if (labelled := read_label(values[key])) is None:
                    raise
                return self._take(key, values[key], labelled)
        worded = [name for name in (key, *self._labels) if name is not None and values.get(name)]
        for name in worded:
            if labelled := read_label(values[name], is_about_speed=name == key or squeezed(name) in _ZOO_LABELS):
                return self._take(name, values[name], labelled)
        self._unread |= dict.fromkeys(values[name] for name in worded[:1])
        return None

    def notes(self) -> Iterator[str]:
        if self._used:
            yield f"Read the links' speeds from {some(self._used)}."
        if self._exact:
            yield f"In Mbit/s, read {_listed(self._exact)}."
        if self._inexact:
            assumed = "Assumed the lowest figure of a range, a bound or a choice"
            yield f"{assumed}. In Mbit/s, read {_listed(self._inexact)}."

    def unread(self) -> list[str]:
        """Returns the labels of the links whose speed could not be read."""
        return list(self._unread)

    def _take(self, key: str, text: str, labelled: Labelled) -> float:
        self._used[key] = None
        (self._exact if labelled.is_exact else self._inexact)[text] = labelled.rate
        return labelled.rate

    def _read_figure(self, key: str, values: dict[str, str], link: str) -> float | None:
        text, place = values[key], f"{self._path}: {link}: {quote(key)}"
        number, unit = found.groups() if (found := _SPEED.fullmatch(text)) else (text, "")
        try:
            if "," in number and is_ambiguous(number):
                raise ValueError(f"{quote(number)} has a comma that may or may not be decimal. Write it without one")
            amount = read_number(number, "." if is_ambiguous(number) else None)
        except ValueError as error:
            raise InputError(f"{place}: {error}") from None
        advice = "Use a unit such as Mbit/s" if unit else "Give --speed-unit, such as Mbit/s"
        unit = unit or self._unit_of(key, values)
        if "B" in unit[1:2] or not (found := _UNIT.fullmatch(unit.lower())):
            raise InputError(f"{place}: {quote(text)} is in no known unit of bits. {advice}")
        if not 0 <= (rate := float(f"{amount * MEGABITS[found[1]]:.12g}")) < math.inf:
            raise InputError(f"{place}: {quote(text)} is not a speed")
        return rate or None

    def _unit_of(self, key: str, values: dict[str, str]) -> str:
        beside = (value for name, value in values.items() if squeezed(name).rstrip("s") == f"{squeezed(key)}unit")
        in_name = found[1] if (found := _SPEED_KEY.fullmatch(squeezed(key))) and not IN_BYTES.search(key) else ""
        return "bit/s" if squeezed(key) == _RAW else next(beside, "") or in_name or self._unit or ""


def _listed(rates: dict[str, float]) -> str:
    shown = ", ".join(f"{quote(text)} as {rate:,.10g}" for text, rate in list(rates.items())[:_MOST_SHOWN])
    return shown + f" and {len(rates) - _MOST_SHOWN:,} more" * (len(rates) > _MOST_SHOWN)
