"""Reads durations in the formats of logs. A plain number is not read here, because its unit is in the header."""

import re

from .numbers import is_ambiguous

HOUR = 3600.0
_DAY = 24 * HOUR
_NAMES = {
    _DAY: "d day days",
    HOUR: "h hh hr hrs hour hours std stunden",
    60.0: "m mm mn min mins minute minutes minuten",
    1.0: "s ss sec secs second seconds sek sekunden",
    0.001: "ms msec millis milliseconds",
}
UNITS = {name: seconds for seconds, names in _NAMES.items() for name in names.split()}

_NUMBER = r"(\d+(?:[.,]\d+)?)"
_ISO = re.compile(rf"p(?:0y)?(?:0m)?(?:{_NUMBER}d)?(?:t(?:{_NUMBER}h)?(?:{_NUMBER}m)?(?:{_NUMBER}s)?)?")
_TERM = re.compile(rf"{_NUMBER} ?([a-z]*)(?:\(s\))?\.?(?:,? and |[,:]? ?)")
_CLOCK = re.compile(
    r"(?:(\d+)(?: ?d(?:ays?)?,? ?|[. :](?=\d+:\d+:)))?(\d+):([0-5]?\d)(?::([0-5]?\d(?:[.,]\d+)?))?(?: ?([a-z]+))?"
)
_SHEET_DAY = re.compile(r"(?:1899-12-3[01]|1900-01-(\d\d))[ t]")  # a duration that a spreadsheet shows as a date


def unit_in(header: str) -> float | None:
    """Returns the unit that a header names, in seconds, or None. For a pattern such as hh:mm:ss it is the first."""
    words = [word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", header)]
    if named := {UNITS[word] for word in words if word in UNITS}:
        return max(named) if len(named) == 1 or is_pattern(header) else None
    ending = re.search("(hours|hrs|minutes|mins?|(?:milli)?seconds|secs?|hh(?=mm))(?:mm|ss)*$", "".join(words))
    return UNITS[ending[1]] if ending else None


def is_pattern(header: str) -> bool:
    """Returns whether the header names a format such as hh:mm, which does not give the unit of a plain number."""
    return bool(re.search(r"(?i)(?:(?<![a-z])h|hh)[\W_]?mm|mm[\W_]?ss|\bh:m", header))


def has_two_parts(text: str) -> bool:
    """Returns whether the text is like 4:30, which could be hours and minutes, or minutes and seconds."""
    return bool(re.fullmatch(r"\d+:\d\d?", text))


def read_duration(text: str, first_part: float = HOUR) -> float | None:
    """Returns the duration in seconds, or None if it cannot be read. `first_part` is the unit of the 4 in 4:30."""
    plain = " ".join(text.casefold().split()) if len(text) < 100 else ""
    if sheet_day := _SHEET_DAY.match(plain):
        plain = f"{sheet_day[1] or 0}d {plain[sheet_day.end() :]}"
    if found := _CLOCK.fullmatch(plain):
        if found[5] and UNITS.get(found[5]) not in (HOUR, 60.0):
            return None
        unit = HOUR if found[1] or found[4] else UNITS.get(found[5], first_part)
        return _sum(found.group(1, 2, 3, 4), (_DAY, unit, unit / 60, 1.0))
    if (found := _ISO.fullmatch(plain)) and any(found.groups()):
        return _sum(found.groups(), (_DAY, HOUR, 60.0, 1.0))
    return _read_terms(plain)


def _read_terms(text: str) -> float | None:
    """Reads a duration such as 4h 30m, with the largest unit first. The minutes may lack a unit, as in 4h30."""
    terms = list(_TERM.finditer(text))
    if not terms or "".join(term[0] for term in terms) != text:
        return None
    units = [UNITS.get(term[2], 0.0) for term in terms]
    if units[-2:] == [HOUR, 0.0] and re.fullmatch(r"[0-5]\d", terms[-1][0]):
        units[-1] = 60.0
    if 0 in units or units != sorted(set(units), reverse=True):
        return None
    if any("," in term[1] and is_ambiguous(term[1]) for term in terms):
        return None
    return _sum(tuple(term[1] for term in terms), tuple(units))


def _sum(numbers: tuple[str | None, ...], units: tuple[float, ...]) -> float:
    return sum(float(number.replace(",", ".")) * unit for number, unit in zip(numbers, units, strict=True) if number)
