"""Reads the records of a charging log: when each car arrived and left, and the energy that it took."""

import re
import zoneinfo
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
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

from .charging_columns import ABSENT, KILOWATT_HOURS, Columns, Times, find_energy, find_times, joined
from .charging_durations import Durations
from .charging_sites import select_rows
from .charging_swaps import settle_swaps


class Record(NamedTuple):
    """One visit of one car."""

    line: int
    arrival: datetime
    departure: datetime | None
    kilowatt_hours: float
    flaw: str  # why the record cannot be used, or "" if it can

    @property
    def stay(self) -> timedelta:
        assert self.departure is not None
        return elapsed(self.arrival, self.departure)


class Log(NamedTuple):
    """The visits in one file."""

    records: list[Record]
    undated: dict[str, list[int]]  # the rows that have no usable arrival, by reason
    cells: dict[int, str]  # for each row that was left out for an unreadable cell, that cell
    table: Table


def elapsed(start: datetime, end: datetime) -> timedelta:
    """Returns the time that passed. Plain subtraction within one zone would ignore a change of the clocks."""
    offsets = start.utcoffset(), end.utcoffset()
    change = offsets[1] - offsets[0] if offsets[0] is not None and offsets[1] is not None else timedelta()
    return end.replace(tzinfo=None) - start.replace(tzinfo=None) - change


def read_log(
    path: Path,
    options: ReadOptions,
    named: Columns,
    date_order: str | None,
    time_zone: str | None,
    notes: list[str],
    *,
    swap_dates: bool = False,
    where: Sequence[str] = (),
) -> Log:
    """Reads the rows that `where` selects. The other rows still help to show how dates and numbers are written."""
    given_zone = _find_zone(time_zone)
    table = Table(read_bytes(path), path, options, named.expected(), notes.append, sets_aside=True, takes_json=True)
    times = find_times(table, named)
    energy, scale = find_energy(table, named.energy, notes)
    selected = dict(select_rows(table, where, notes))
    notes += _sources(table, times, energy)
    durations = None if times.duration is None else Durations(table, times.duration, times.unit, notes)
    zones = _site_zones(table, selected, given_zone, notes)
    texts = [(joined(cells, times.arrival), joined(cells, times.departure)) for _, cells in table.rows]
    order = _settle_order(table, texts, (times.arrival[0], (times.departure or times.arrival)[0]), date_order)
    notes += _assumptions(table, [start for start, _ in texts], order if date_order is None else None)
    stays = [(read_moment(start, order), read_moment(end, order)) for start, end in texts]
    stays = settle_swaps(stays, [line for line, _ in table.rows], swap_dates, notes)

    written_in = UTC if re.search("utc|gmt", squeezed(table.headers[times.arrival[-1]])) else None
    shares_day = len(times.departure) > 1 and times.arrival[0] == times.departure[0]
    if shares_day:
        notes.append("Assumed that a departure at an earlier time of day than the arrival is on the next day.")

    too_wide = {"more cells than the header": table.too_wide} if table.too_wide else {}
    log = Log([], defaultdict(list, too_wide), {}, table)
    rows = (each for each in zip(table.rows, texts, stays, strict=True) if each[0][0] in selected)
    for ((line, cells), pair, stay), zone in zip(rows, zones, strict=True):
        start, end = (_in_zone(moment, written_in or zone, zone) for moment in stay)
        if start is None:
            log.undated[_lacking(log, line, "arrival", pair[0])].append(line)
            continue
        if durations:
            end = durations.end(line, cells, start)
        elif shares_day and end is not None and elapsed(start, end) < timedelta():
            end += timedelta(days=1)
        amount = _read_energy(table, line, cells, energy, scale)
        if end is None:
            flaw = _lacking(
                log, line, *(("duration", cells[durations.column]) if durations else ("departure", pair[1]))
            )
        elif elapsed(start, end) < timedelta(seconds=1):
            flaw = "a duration of less than a second" if durations else "a departure that is not after the arrival"
        elif amount is None:
            flaw = _lacking(log, line, "energy", cells[energy]).replace("no energy", "no figure for the energy")
        else:
            flaw = "" if amount > 0 else "an energy of 0" if amount == 0 else "an energy below 0"
        log.records.append(Record(line, start, end, amount or 0.0, flaw))
    if not any(zones) and any(record.arrival.tzinfo for record in log.records):
        notes.append("Took days and times as they are written, at their offset. --time-zone gives the site's own.")
    return log


def _sources(table: Table, times: Times, energy: int) -> Iterator[str]:
    what, columns = ("departure", times.departure) if times.duration is None else ("duration", [times.duration])
    used = [" + ".join(quote(table.headers[column]) for column in each) for each in (times.arrival, columns, [energy])]
    yield f"Read the arrival from {used[0]}, the {what} from {used[1]} and the energy from {used[2]}."
    if table.is_json:
        yield "Row numbers refer to the JSON's records, counted from 1."


def _zone_column(table: Table) -> int | None:
    return next((i for i, header in enumerate(table.headers) if squeezed(header) in ("timezone", "tz")), None)


def _site_zones(
    table: Table, rows: dict[int, list[str]], given: tzinfo | None, notes: list[str]
) -> list[tzinfo | None]:
    """Returns each row's time zone. A JSON record may name its own, and otherwise gets the commonest one."""
    column = _zone_column(table)
    if given is not None or column is None or not table.is_json:
        return [given] * len(rows)
    zones: dict[str, tzinfo | None] = {}
    for line, cells in rows.items():
        if (name := cells[column]) not in zones and name.casefold() not in ABSENT:
            zones[name] = _find_zone(name, table.place(line, column))
    counts = Counter(cells[column] for cells in rows.values())
    usual = zones[max(zones, key=lambda name: counts[name])] if zones else None
    if zones:
        notes.append(f"Took days and times in the site's time zone, {some(zones)}. --time-zone gives another.")
    return [zones.get(cells[column], usual) for cells in rows.values()]


def _find_zone(name: str | None, place: str = "--time-zone") -> zoneinfo.ZoneInfo | None:
    try:
        return None if name is None else zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        advice = "Give one such as America/Denver" + ", with --time-zone" * (place != "--time-zone")
        raise InputError(f"{place}: no zone is named {quote(name or '')}. {advice}") from None


def _in_zone(moment: datetime | None, written_in: tzinfo | None, zone: tzinfo | None) -> datetime | None:
    """Converts a time to `zone`. A time with no offset of its own is taken to be in `written_in`."""
    if moment is None:
        return None
    moment = moment if moment.tzinfo else moment.replace(tzinfo=written_in)
    return moment.astimezone(zone) if zone else moment


def _assumptions(table: Table, arrivals: list[str], guessed_order: str | None) -> Iterator[str]:
    """Yields a note for each assumption that was made in reading the times."""
    if guessed_order and (example := next(filter(needs_order, arrivals), None)):
        yield f"Read dates such as {quote(example)} as {guessed_order}. --date-order gives another order."
    zones = [*dict.fromkeys(filter(None, map(zone_name, arrivals)))]
    read = _zone_column(table) if table.is_json else None
    zones += [header for i, header in enumerate(table.headers) if "timezone" in squeezed(header) and i != read]
    if zones:
        advice = "Such times count as the site's own, and --time-zone says when its clocks change"
        yield f"Left out the time zones in {some(zones)}. {advice}."
    if short := next(filter(has_short_year, arrivals), None):
        yield f"Assumed that a year such as {short[:4]} means 20{short[2:4]}."


def _lacking(log: Log, line: int, what: str, text: str) -> str:
    """Returns the reason for leaving a row out. Records the cell in `log` if it is filled but unreadable."""
    if text.casefold() in ABSENT:
        return f"no {what}"
    log.cells[line] = str(text)
    return f"an unreadable {what}"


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


def _read_energy(table: Table, line: int, cells: list[str], column: int, scale: float) -> float | None:
    """In kWh. A unit in the cell comes before the header's."""
    if unit := re.search("(?i)[km]?wh$", cells[column][-3:]):
        cells, scale = cells.copy(), KILOWATT_HOURS[unit[0].lower()]
        cells[column] = cells[column].removesuffix(unit[0]).rstrip()
    try:
        return table.number(cells, column) * scale
    except AmbiguityError as error:
        raise InputError(f"{table.place(line, column)}: {error}") from None
    except ValueError:
        return None
