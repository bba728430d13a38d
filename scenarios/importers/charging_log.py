"""The records of a charging log: when each car came and went, and the energy that it took."""

import re
import zoneinfo
from collections import defaultdict
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta, tzinfo
from pathlib import Path
from typing import NamedTuple

from apportion.inputs.errors import InputError
from apportion.inputs.reading.dates import ORDERS, has_short_year, needs_order, possible_orders, read_moment, zone_name
from apportion.inputs.reading.files import read_bytes
from apportion.inputs.reading.options import ReadOptions
from apportion.inputs.reading.records import squeezed
from apportion.inputs.reading.table import AmbiguityError, Table
from apportion.protocol.text import quote, some

from .charging_columns import ABSENT, KILOWATT_HOURS, Columns, find_energy, find_times, joined


class Record(NamedTuple):
    """One visit of one car."""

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
    """The visits in one file."""

    records: list[Record]
    undated: dict[str, list[int]]  # the rows that belong to no day, by reason


def elapsed(start: datetime, end: datetime) -> timedelta:
    """Python subtracts two times of one zone by their clocks' faces, which is wrong across a change of the clocks."""
    offsets = start.utcoffset(), end.utcoffset()
    change = offsets[1] - offsets[0] if offsets[0] is not None and offsets[1] is not None else timedelta()
    return end.replace(tzinfo=None) - start.replace(tzinfo=None) - change


def read_log(
    path: Path, options: ReadOptions, named: Columns, date_order: str | None, time_zone: str | None, notes: list[str]
) -> Log:
    zone = _find_zone(time_zone)
    table = Table(read_bytes(path), path, options, named.expected(), notes.append, sets_aside=True)
    arrival, departure = find_times(table, "arrival", named.arrival), find_times(table, "departure", named.departure)
    energy, scale = find_energy(table, named.energy, notes)
    used = (" + ".join(quote(table.headers[column]) for column in each) for each in (arrival, departure, [energy]))
    notes.append("Read the arrival from {}, the departure from {} and the energy from {}.".format(*used))
    texts = [(joined(cells, arrival), joined(cells, departure)) for _, cells in table.rows]
    order = _settle_order(table, texts, (arrival[0], departure[0]), date_order)
    notes += _assumptions(table, [start for start, _ in texts], order if date_order is None else None)

    written_in = UTC if re.search("utc|gmt", squeezed(table.headers[arrival[-1]])) else None
    shares_day = arrival[0] == departure[0] and len(departure) > 1
    if shares_day:
        notes.append("Assumed that a departure at an earlier time of day than the arrival is on the next day.")

    log = Log([], defaultdict(list, {"more cells than the header": table.too_wide} if table.too_wide else {}))
    for (line, cells), pair in zip(table.rows, texts, strict=True):
        start, end = (_in_zone(read_moment(text, order), written_in or zone, zone) for text in pair)
        if start is None:
            log.undated[_lacking("arrival", pair[0])].append(line)
            continue
        if shares_day and end is not None and elapsed(start, end) < timedelta():
            end += timedelta(days=1)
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


def _in_zone(moment: datetime | None, written_in: tzinfo | None, zone: tzinfo | None) -> datetime | None:
    """`written_in` is for a moment that gives no offset of its own."""
    if moment is None:
        return None
    moment = moment if moment.tzinfo else moment.replace(tzinfo=written_in)
    return moment.astimezone(zone) if zone else moment


def _assumptions(table: Table, arrivals: list[str], guessed_order: str | None) -> Iterator[str]:
    """Those made in reading the times."""
    if guessed_order and (example := next(filter(needs_order, arrivals), None)):
        yield f"Read dates such as {quote(example)} as {guessed_order}. --date-order gives another order."
    zones = [*dict.fromkeys(filter(None, map(zone_name, arrivals)))]
    zones += [header for header in table.headers if "timezone" in squeezed(header)]
    if zones:
        advice = "Such times count as the site's own, and --time-zone says when its clocks change"
        yield f"Left out the time zones in {some(zones)}. {advice}."
    if short := next(filter(has_short_year, arrivals), None):
        yield f"Assumed that a year such as {short[:4]} means 20{short[2:4]}."


def _lacking(what: str, text: str) -> str:
    return f"no {what}" if text.casefold() in ABSENT else f"an unreadable {what}"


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
        cells, scale = cells.copy(), KILOWATT_HOURS[unit[0].lower()]
        cells[column] = cells[column].removesuffix(unit[0]).rstrip()
    try:
        amount = table.number(cells, column) * scale
    except AmbiguityError as error:
        raise InputError(f"{table.place(line, column)}: {error}") from None
    except ValueError:
        return 0.0, _lacking("energy", cells[column]).replace("no energy", "no figure for the energy")
    return amount, "" if amount > 0 else "an energy of 0" if amount == 0 else "an energy below 0"
