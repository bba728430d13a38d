"""The records of a charging log: when each car came and went, and the energy that it took."""

import re
import zoneinfo
from collections import defaultdict
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

from ...protocol.text import quote, some, suggest
from ..errors import InputError
from ..reading.dates import ORDERS, has_short_year, is_moment, possible_orders, read_moment
from ..reading.files import read_bytes
from ..reading.options import ReadOptions
from ..reading.records import squeezed
from ..reading.table import AmbiguityError, Table

# Likeliest first. The car's stay is what counts, so plugging in comes before the start of charging.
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
    "(?:date|time|stamp|at|of|on|utc|gmt|local|session|transaction|charge|charging|event|car|ev|start|end|dt|ts)*"
)
_ENERGY = re.compile(
    "(?:total|session|el|charged?|delivered|consumed)*(?:(?:energy|consumption)(?:delivered|consumed|charged|used|total|in)*"
    "(?P<unit>[km]?wh)?|(?P<alone>[km]?wh)(?:delivered|consumed|charged|used|total)*)"
)
_KILOWATT_HOURS = {"wh": 1e-3, "kwh": 1.0, "mwh": 1e3}
_USUAL = (
    "arrival departure start end created ended energy kwh starttime endtime startdate enddate startdatetime "
    "enddatetime arrivaltime departuretime connectiontime disconnecttime energykwh kwhtotal totalkwh "
    "kwhdelivered totalenergy"
)
_ABSENT = ("", "na", "n/a", "nan", "nat", "null", "none", "-", "#n/a")
_SAMPLE_ROWS = 200


class Record(NamedTuple):
    line: int
    arrival: datetime
    departure: datetime | None
    kilowatt_hours: float
    flaw: str  # why it cannot be used, if so

    @property
    def stay(self) -> timedelta:
        assert self.departure is not None
        return elapsed(self.arrival, self.departure)


class Log(NamedTuple):
    records: list[Record]
    undated: dict[str, list[int]]  # the rows that belong to no day, by reason


class Columns(NamedTuple):
    """As the user names them. A date and a time in two columns are joined by +."""

    arrival: str | None
    departure: str | None
    energy: str | None


def elapsed(start: datetime, end: datetime) -> timedelta:
    """Python subtracts two times of one zone by their clocks' faces, which is wrong across a change of the clocks."""
    offsets = start.utcoffset(), end.utcoffset()
    change = offsets[1] - offsets[0] if offsets[0] is not None and offsets[1] is not None else timedelta()
    return end.replace(tzinfo=None) - start.replace(tzinfo=None) - change


def read_log(
    path: Path, options: ReadOptions, named: Columns, date_order: str | None, time_zone: str | None, notes: list[str]
) -> Log:
    zone = _find_zone(time_zone)
    expected = [*_USUAL.split(), *(part for name in filter(None, named) for part in name.split("+"))]
    table = Table(read_bytes(path), path, options, expected, notes.append, sets_aside=True)
    arrival, departure = _find_times(table, "arrival", named.arrival), _find_times(table, "departure", named.departure)
    energy, scale = _find_energy(table, named.energy, notes)
    used = (" + ".join(quote(table.headers[column]) for column in each) for each in (arrival, departure, [energy]))
    notes.append("Read the arrival from {}, the departure from {} and the energy from {}.".format(*used))
    texts = [(_joined(cells, arrival), _joined(cells, departure)) for _, cells in table.rows]
    order = _settle_order(table, texts, (arrival[0], departure[0]), date_order)
    if short := next((start for start, _ in texts if has_short_year(start)), None):
        notes.append(f"Assumed that a year such as {short[:4]} means 20{short[2:4]}.")

    log = Log([], defaultdict(list, {"more cells than the header": table.too_wide} if table.too_wide else {}))
    for (line, cells), pair in zip(table.rows, texts, strict=True):
        start, end = (_in_zone(read_moment(text, order), zone) for text in pair)
        if start is None:
            log.undated[_lacking("arrival", pair[0])].append(line)
            continue
        amount, flaw = _read_energy(table, line, cells, energy, scale)
        if end is None:
            flaw = _lacking("departure", pair[1])
        elif elapsed(start, end) < timedelta(seconds=1):
            flaw = "a departure that is not after the arrival"
        log.records.append(Record(line, start, end, amount, flaw))
    if zone is None and any(record.arrival.tzinfo for record in log.records):
        notes.append("Took days and times as they are written, at their offset. --time-zone gives the site's own.")
    return log


def _find_zone(name: str | None) -> zoneinfo.ZoneInfo | None:
    try:
        return None if name is None else zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(
            f"--time-zone: no zone is named {quote(name or '')}. Give one such as America/Denver"
        ) from None


def _in_zone(moment: datetime | None, zone: zoneinfo.ZoneInfo | None) -> datetime | None:
    if moment is None or zone is None:
        return moment
    return moment.astimezone(zone) if moment.tzinfo else moment.replace(tzinfo=zone)


def _joined(cells: list[str], columns: list[int]) -> str:
    if len(columns) == 1:
        return cells[columns[0]]
    return f"{re.sub(r'[ T]0?0:00(:00)?$', '', cells[columns[0]])} {cells[columns[1]]}".strip()


def _lacking(what: str, text: str) -> str:
    return f"no {what}" if text.casefold() in _ABSENT else f"an unreadable {what}"


def _named_column(table: Table, name: str, what: str) -> int:
    column = table.find(name.strip())
    alike = [i for i, header in enumerate(table.headers) if squeezed(header) == squeezed(name)]
    if column is None and len(alike) != 1:
        raise InputError(f"{table.path}: --{what}: no column is named {quote(name)}. {suggest(name, table.headers)}")
    return alike[0] if column is None else column


def _find_times(table: Table, what: str, name: str | None) -> list[int]:
    """A column, or one for the date and one for the time. A usual name counts only if its cells fit it."""
    if name is not None:
        parts = [name] if table.find(name) is not None else name.split("+", 1)
        return [_named_column(table, part, what) for part in parts]
    sample = table.rows[:: max(1, len(table.rows) // _SAMPLE_ROWS)]

    def fits(columns: list[int]) -> bool:
        texts = [text for _, cells in sample if (text := _joined(cells, columns)).casefold() not in _ABSENT]
        return 2 * sum(map(is_moment, texts)) >= max(len(texts), 1)

    for word in _WORDS[what]:
        pattern = re.compile(f"{_FILLERS}(?:{word}){_FILLERS}")
        alike = [i for i, header in enumerate(table.headers) if pattern.fullmatch(squeezed(header)[:60])]
        found = [[i] for i in alike if fits([i])] or [[i, j] for i in alike for j in alike if i != j and fits([i, j])]
        if len(found) > 1:
            headers = some("+".join(table.headers[column] for column in each) for each in found)
            raise InputError(f"{table.path}: each of {headers} could be the {what}. To choose, give --{what}")
        if found:
            return found[0]
    raise _not_found(table, what, " with a date and a time of day")


def _find_energy(table: Table, name: str | None, notes: list[str]) -> tuple[int, float]:
    """The column, and the kWh in its unit."""
    found = [i for i, header in enumerate(table.headers) if _ENERGY.fullmatch(squeezed(header)[:60])]
    if name is None and len(found) > 1:
        headers = some(table.headers[column] for column in found)
        raise InputError(f"{table.path}: each of {headers} could be the energy. To choose, give --energy")
    if name is None and not found:
        raise _not_found(table, "energy", "")
    column = found[0] if name is None else _named_column(table, name, "energy")
    header = table.headers[column]
    unit = re.search("kwh|mwh|wh$", squeezed(header))
    if unit is None or unit[0] != "kwh":
        assumed = unit[0].replace("m", "M").replace("w", "W") if unit else "kWh"
        notes.append(f"Assumed that {quote(header)} is in {assumed}, where a cell names no unit.")
    return column, _KILOWATT_HOURS[unit[0] if unit else "kwh"]


def _not_found(table: Table, what: str, needs: str) -> InputError:
    columns = some(filter(None, table.headers), 40)
    return InputError(f"{table.path}: found no column for the {what}{needs}. Name one of {columns} with --{what}")


def _settle_order(table: Table, texts: list[tuple[str, str]], columns: tuple[int, int], given: str | None) -> str:
    if given is not None:
        if given.lower() not in ORDERS:
            raise InputError(f"--date-order must be {', '.join(ORDERS[:-1])} or {ORDERS[-1]}, not {quote(given)}")
        return given.lower()
    orders, doubtful = possible_orders(text for pair in texts for text in pair)
    if doubtful is not None:
        row, which = divmod(doubtful, 2)
        advice = table.options.say("date-order", *orders)
        cause = f"{quote(texts[row][which])} may have the day or the month first. {advice}"
        raise InputError(f"{table.place(table.rows[row][0], columns[which])}: {cause}")
    return orders[0]


def _read_energy(table: Table, line: int, cells: list[str], column: int, scale: float) -> tuple[float, str]:
    """The kWh, and their flaw. A unit in the cell comes before the header's."""
    if unit := re.search("(?i)[km]?wh$", cells[column][-3:]):
        cells, scale = cells.copy(), _KILOWATT_HOURS[unit[0].lower()]
        cells[column] = cells[column].removesuffix(unit[0]).rstrip()
    try:
        amount = table.number(cells, column) * scale
    except AmbiguityError as error:
        raise InputError(f"{table.place(line, column)}: {error}") from None
    except ValueError:
        return 0.0, _lacking("energy", cells[column]).replace("no energy", "no figure for the energy")
    return amount, "" if amount > 0 else "an energy of 0" if amount == 0 else "an energy below 0"
