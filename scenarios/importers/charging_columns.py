"""Finds the columns of a charging log that hold the arrival, the departure or the duration, and the energy."""

import re
from collections.abc import Callable
from typing import NamedTuple

from apportion.inputs.errors import InputError
from apportion.inputs.reading.dates import is_moment, without_midnight
from apportion.inputs.reading.durations import UNITS, read_duration
from apportion.inputs.reading.numbers import looks_numeric
from apportion.inputs.reading.records import Record, squeezed
from apportion.inputs.reading.table import Table
from apportion.protocol.text import quote, some, suggest

# The likeliest names come first. The whole stay is wanted, so plugging in ranks above the start of charging.
_WORDS = {
    "arrival": ("arriv(?:al|ed?)", "plug(?:ged)?in", "(?<!dis)connect(?:ion|ed)?", "start(?:ed)?|begin", "created"),
    "departure": (
        "depart(?:ure|ed)?",
        "plug(?:ged)?out|unplug(?:ged)?",
        "disconnect(?:ion|ed)?",
        "end(?:ed)?|stop(?:ped)?|finish(?:ed)?",
    ),
}
_FILLERS = (
    "(?:date|time|stamp|at|of|on|utc|gmt|local|session|transaction|charge|charging|event|car|ev|start|end|dt|ts"
    "|adjusted|[pmce][sd]t|ces?t|bst)*"
)
_LENGTH = "time|duration|length|hours|minutes|seconds"
_PLUGGED = "plug(?:ged)?(?:in)?|connect(?:ed|ion)?|park(?:ed|ing)?|dwell|stay|sojourn|occup(?:ied|ancy)"
_CHARGING = "(?:active)?charg(?:e|ed|ing)"
_DURATIONS = [  # likeliest first; the time spent charging is last, because it may be shorter than the stay
    re.compile(f"(?:total|session|transaction|event)*(?:{words})(?:total|in|time|{'|'.join(UNITS)}){{0,5}}")
    for words in (
        f"(?:{_PLUGGED})(?:{_LENGTH})|(?:{_LENGTH})(?:of)?(?:{_PLUGGED})|stay|dwell",
        f"duration|dauer|duur|dur[eé]e|hours|minutes|seconds|(?:total|session|charg(?:e|ing)session|elapsed)(?:{_LENGTH})",
        f"{_CHARGING}(?:{_LENGTH})|(?:{_LENGTH})(?:of|spent)?{_CHARGING}|ladedauer|ladezeit",
    )
]
_DAY = re.compile("(?:session|charge|charging|transaction)?(?:date|day)")
_ENERGY = re.compile(
    "(?:total|session|el|charged?|delivered|consumed)*(?:(?:energy|consumption)(?:delivered|consumed|charged|used|total|in)*"
    "(?:[km]?wh)?|[km]?wh(?:delivered|consumed|charged|used|total)*)"
)
_IDS = [  # likeliest first
    re.compile("(?:charge|charging)?(?:session|transaction|event)(?:id|number|no|uuid)"),
    re.compile("(?:record|object|charge|charging)?(?:id|uuid)"),
]
KILOWATT_HOURS = {"wh": 1e-3, "kwh": 1.0, "mwh": 1e3}
_USUAL = (
    "arrival departure start end created ended energy kwh starttime endtime startdate enddate startdatetime "
    "enddatetime arrivaltime departuretime connectiontime disconnecttime energykwh kwhtotal totalkwh "
    "kwhdelivered totalenergy duration durationmin durationh totalduration"
)
ABSENT = ("", "na", "n/a", "nan", "nat", "null", "none", "-", "#n/a")
_SAMPLE_ROWS = 200


class Columns(NamedTuple):
    """The columns that the user has named. A date column and a time column are joined by +."""

    arrival: str | None
    departure: str | None
    energy: str | None
    duration: str | None = None  # an alternative to the departure; a unit may follow in brackets

    def expected(self) -> list[str]:
        """Returns the column names by which the header row is recognized."""
        return [*_USUAL.split(), *(part for name in filter(None, self) for part in name.split("+"))]


def joined(cells: list[str], columns: list[int]) -> str:
    if len(columns) < 2:
        return cells[columns[0]] if columns else ""
    return f"{without_midnight(cells[columns[0]])} {cells[columns[1]]}".strip()


def named_column(table: Table, name: str, what: str) -> int:
    column = table.find(name.strip())
    alike = [i for i, header in enumerate(table.headers) if squeezed(header) == squeezed(name)]
    if column is None and len(alike) != 1:
        raise InputError(f"{table.path}: --{what}: no column is named {quote(name)}. {suggest(name, table.headers)}")
    return alike[0] if column is None else column


class Times(NamedTuple):
    """The columns that say when a car was present. There is either a departure or a duration."""

    arrival: list[int]
    departure: list[int]
    duration: int | None = None
    unit: str = ""  # the duration's unit, if the user has named one


def find_times(table: Table, named: Columns) -> Times:
    if named.duration is not None:
        if named.departure is not None:
            raise InputError("--departure and --duration both say when a car left. Give only one of them")
        column, unit = _named_duration(table, named.duration)
        return Times(_find_arrival(table, named.arrival, column), [], column, unit)
    arrival = _find_arrival(table, named.arrival, None)
    if departure := _find_moments(table, "departure", named.departure, None):
        return Times(arrival, departure)
    durations = [[i for i in named_like(table, pattern) if _fits(table, [i], _is_duration)] for pattern in _DURATIONS]
    if named.arrival is None and arrival[-1] in durations[0] and _find_moments(table, "arrival", None, arrival[-1]):
        cause = f"{quote(table.headers[arrival[-1]])} could be the arrival or the duration"
        raise InputError(f"{table.path}: {cause}. To choose, give --arrival or --duration")
    found = next(filter(None, ([i for i in alike if i not in arrival] for alike in durations)), [])
    if not found:
        raise _no_times(table, "departure", arrival)
    if len(found) > 1:
        headers = some(table.headers[column] for column in found)
        raise InputError(f"{table.path}: each of {headers} could be the duration. To choose, give --duration")
    return Times(arrival, [], found[0])


def is_charging_time(header: str) -> bool:
    return bool(_DURATIONS[-1].fullmatch(squeezed(header)[:60]))


def _named_duration(table: Table, name: str) -> tuple[int, str]:
    found = re.fullmatch(r"(.+)\(([\w:]+)\)", name.strip())
    if found and found[2].lower().split(":")[0] in UNITS and squeezed(name) not in map(squeezed, table.headers):
        return named_column(table, found[1], "duration"), found[2]
    return named_column(table, name, "duration"), ""


def _is_duration(text: str) -> bool:
    return read_duration(text) is not None or (looks_numeric(text) and not re.search("[-/:]", text[1:]))


def named_like(table: Table, pattern: re.Pattern[str]) -> list[int]:
    return [i for i, header in enumerate(table.headers) if pattern.fullmatch(squeezed(header)[:60])]


def _pattern(word: str) -> re.Pattern[str]:
    return re.compile(f"{_FILLERS}(?:{word}){_FILLERS}")


def _sample(table: Table) -> list[Record]:
    return table.rows[:: max(1, len(table.rows) // _SAMPLE_ROWS)]


def _fits(table: Table, columns: list[int], is_fit: Callable[[str], bool]) -> bool:
    texts = [text for _, cells in _sample(table) if (text := joined(cells, columns)).casefold() not in ABSENT]
    return 2 * sum(map(is_fit, texts)) >= max(len(texts), 1)


def _find_arrival(table: Table, name: str | None, taken: int | None) -> list[int]:
    if found := _find_moments(table, "arrival", name, taken):
        return found
    raise _no_times(table, "arrival", [] if taken is None else [taken])


def _no_times(table: Table, what: str, taken: list[int]) -> InputError:
    """Builds the error for a missing time column. If a column has a fitting name, it shows an unreadable cell."""
    patterns = [*map(_pattern, _WORDS[what]), *(_DURATIONS if what == "departure" else [])]
    alike = [i for pattern in patterns for i in named_like(table, pattern) if i not in taken]
    unread = (
        f"row {line}, column {quote(table.headers[i])}, has {quote(cells[i])}"
        for i in dict.fromkeys(alike)
        for line, cells in [
            row for row in _sample(table) if row[1][i].casefold() not in ABSENT and not is_moment(row[1][i])
        ][:1]
    )
    shown = ", and ".join(list(unread)[:2])
    needs = " that reads as a date and a time of day, such as 2026-03-16 08:00" + f": {shown}" * bool(shown)
    return _not_found(table, what, needs, ", or two as DATE+TIME" + ", or give --duration" * (what == "departure"))


def _find_moments(table: Table, what: str, name: str | None, taken: int | None) -> list[int]:
    """Returns one column, or a date column and a time column, or an empty list if there is none.

    A column with a usual name is chosen only if at least half of its sampled, filled cells are dates with times.
    """
    if name is not None:
        parts = [name] if table.find(name) is not None else name.split("+", 1)
        return [named_column(table, part, what) for part in parts]
    sample = _sample(table)

    def fits(columns: list[int]) -> bool:
        return _fits(table, columns, is_moment)

    def has_only_days(column: int) -> bool:
        texts = (without_midnight(cells[column]) for _, cells in sample)
        # Five digits are a spreadsheet's serial day number.
        return not any(is_moment(text) and not re.fullmatch(r"\d{5}", text) for text in texts)

    days = [i for i, header in enumerate(table.headers) if _DAY.fullmatch(squeezed(header))]
    for word in _WORDS[what]:
        alike = [i for i in named_like(table, _pattern(word)) if i != taken]
        found = (
            [[i] for i in alike if fits([i]) and not (len(alike) > 1 and has_only_days(i))]
            or [[i, j] for i in alike for j in alike if i != j and fits([i, j]) and (i < j or not fits([j, i]))]
            or [[i, j] for i in days for j in alike if fits([i, j])]
        )
        if len(found) > 1:
            headers = some("+".join(table.headers[column] for column in each) for each in found)
            raise InputError(f"{table.path}: each of {headers} could be the {what}. To choose, give --{what}")
        if found:
            return found[0]
    return []


def find_energy(table: Table, name: str | None, notes: list[str]) -> tuple[int, float]:
    """Returns the energy column, and the factor that converts its unit to kWh."""
    found = [i for i, header in enumerate(table.headers) if _ENERGY.fullmatch(squeezed(header)[:60])]
    if name is None and len(found) > 1:
        headers = some(table.headers[column] for column in found)
        raise InputError(f"{table.path}: each of {headers} could be the energy. To choose, give --energy")
    if name is None and not found:
        raise _not_found(table, "energy")
    column = found[0] if name is None else named_column(table, name, "energy")
    header = table.headers[column]
    unit = re.search("kwh|mwh|wh$|^wh(?=deliv|consum|charg|used|total)", squeezed(header))
    unit = unit or re.search(r"\bwh\b", header.lower())
    if unit is None or unit[0] != "kwh":
        assumed = unit[0].replace("m", "M").replace("w", "W") if unit else "kWh"
        notes.append(f"Assumed that {quote(header)} is in {assumed}, where a cell names no unit.")
    return column, KILOWATT_HOURS[unit[0] if unit else "kwh"]


def find_id(table: Table) -> int | None:
    """Returns the column that identifies a record, or None if no column has such a name."""
    return next((column for pattern in _IDS for column in named_like(table, pattern)), None)


def _not_found(table: Table, what: str, needs: str = "", other_way: str = "") -> InputError:
    columns = some(filter(None, table.headers), 40)
    return InputError(
        f"{table.path}: found no column for the {what}{needs}. Name one of {columns} with --{what}{other_way}"
    )
