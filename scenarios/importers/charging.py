"""Imports some days of a charging log as a scenario in which cars need energy and share the site's limit."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any

from apportion.inputs.errors import InputError
from apportion.inputs.reading.dates import read_day
from apportion.inputs.reading.options import ReadOptions
from apportion.protocol.text import printable, quote, some

from .charging_columns import ABSENT, Columns, find_id
from .charging_limits import limit_keys, read_limits
from .charging_log import Log, Record, elapsed, read_log
from .charging_sites import site_note
from .imported import Imported, check_positive, plural

_CHARGER_KILOWATTS = 6.6  # a common Level 2 charger
_ROUND_SECONDS = 10.0
_TOLERANCE = 0.05  # a rule that does not know future arrivals may deliver less than a planner could
_MOST_DAYS = 3660
_LISTED_ROWS = 8
_LONGEST_ID_BYTES = 150


def import_charging(
    path: Path,
    *,
    day: str | None = None,
    days: int = 1,
    where: Sequence[str] = (),
    capacity: float | None = None,
    limits: Path | None = None,
    charger_power: float | None = None,
    min_power: float = 0.0,
    round_seconds: float = _ROUND_SECONDS,
    arrival: str | None = None,
    departure: str | None = None,
    duration: str | None = None,
    energy: str | None = None,
    swap_dates: bool = False,
    date_order: str | None = None,
    time_zone: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Imported:
    check_positive(capacity=capacity, charger_power=charger_power, round_seconds=round_seconds)
    power = charger_power or _CHARGER_KILOWATTS
    if capacity is None and limits is None:
        raise InputError("give the site's limit in kW with --capacity, or a table of limits with --limits")
    if not 1 <= days <= _MOST_DAYS:
        raise InputError(f"--days must be from 1 to {_MOST_DAYS:,}, not {days}")
    if not 0 <= min_power <= power:
        raise InputError(f"--min-power must be from 0 to the chargers' {power:g} kW, not {min_power:g}")
    notes: list[str] = []
    options = ReadOptions(encoding=encoding, decimal=decimal, sheet=sheet, are_flags=True)
    columns = Columns(arrival, departure, energy, duration)
    log = read_log(path, options, columns, date_order, time_zone, notes, swap_dates=swap_dates, where=where)
    try:
        first = _choose_day(path, log, day, days)
        cars = _choose_cars(path, log, first, days, notes)
    except InputError as error:  # the selection, or the warnings about the log, may explain why the day is empty
        causes = (note for note in notes if note.startswith(("Warning", "--where")))
        raise InputError("\n".join([str(error), *causes])) from None
    notes.insert(1, site_note(log.table, {car.line for car in cars}))
    began = cars[0].arrival

    def round_of(moment: datetime) -> float:
        return elapsed(began, moment).total_seconds() / round_seconds

    agents: list[dict[str, Any]] = []
    labels = _record_labels(log, cars, notes)
    for number, car in enumerate(cars, start=1):
        assert car.departure is not None
        agent: dict[str, Any] = {"name": f"car-{number}", "need": {"power": float(f"{car.kilowatt_hours:.12g}")}}
        agent |= {"max": {"power": power}} | ({"min_on": {"power": min_power}} if min_power else {})
        join = round(round_of(car.arrival))
        agent |= {"join": join, "leave": max(round(round_of(car.departure)), join + 1)}
        agents.append(agent | {"log_record": labels[car.line]})
    longest = round(round_of(datetime.combine(first + timedelta(days=days + 1), time(), began.tzinfo)))
    rounds = max(min(max(agent["leave"] for agent in agents), longest), 1)
    daily = read_limits(limits, capacity, notes) if limits else {0: capacity or 0.0}
    if max(daily.values()) < min_power:
        raise InputError(f"the site's limit is always below --min-power {min_power:g}, so no car could charge")

    if charger_power is None:
        notes.append(f"Assumed that a charger gives {power:g} kW at most. --charger-power gives another figure.")
    if faster := sum(car.kilowatt_hours > power * car.stay.total_seconds() / 3600 for car in cars):
        notes.append(f"At {power:g} kW, {plural(faster, 'car')} cannot get the logged energy before leaving.")
    if late := sum(agent["leave"] > longest for agent in agents):
        notes.append(f"The run stops at the end of the following day, before {plural(late, 'car')} left.")
    notes.append(f"A round is {round_seconds:g} s, and round 0 is {began:%H:%M:%S}. A car stops when it is full.")
    site = {"name": "site", **limit_keys(daily, began, round_of, rounds)}
    document = {
        "algorithm": "safe-price",
        "seed": 1,
        "rounds": rounds,
        "round_seconds": round_seconds,
        "time_of_day": f"{began:%H:%M:%S}",
        "tolerance": _TOLERANCE,
        "servers": [site | {"unit_size": power, "unit_name": "kW"}],
        "agents": agents,
    }
    selection = f" where {', '.join(where)}," * bool(where)
    description = f"Cars of {path.name}{selection} from {began:%Y-%m-%d %H:%M:%S}: power in kW, and needs in kWh"
    return Imported(description, document, notes)


def _record_labels(log: Log, cars: list[Record], notes: list[str]) -> dict[int, str]:
    """Returns each car's `log_record` by its row: the row's number, and its ID if the log has one."""
    labels, column = {car.line: f"row {car.line}" for car in cars}, find_id(log.table)
    with_id = "" if column is None else f", and its ID from {quote(log.table.headers[column])}"
    notes.append(f"Cars are numbered by arrival. Each car's log_record gives its row in the log{with_id}.")
    for line, cells in log.table.rows:
        if column is not None and line in labels and cells[column].casefold() not in ABSENT:
            whole = printable(cells[column])
            kept = whole.encode()[:_LONGEST_ID_BYTES].decode(errors="ignore")
            labels[line] += f", ID {kept}{'…' * (kept != whole)}"
    return labels


def _choose_cars(path: Path, log: Log, first: date, days: int, notes: list[str]) -> list[Record]:
    """Returns the usable records of the chosen days, in order of arrival."""
    records = [record for record in log.records if 0 <= (record.arrival.date() - first).days < days]
    cars, left_out = [record for record in records if not record.flaw], _left_out(log, records, first)
    when = f"on {first}" if days == 1 else f"from {first} to {first + timedelta(days=days - 1)}"
    counted = f"{plural(len(records), 'record')} that begin {when}"
    if not cars:
        raise InputError(f"{path}: none of the {counted} can be used. {' '.join(left_out)}")
    total = math.fsum(car.kilowatt_hours for car in cars)
    notes[:] = [f"Used {len(cars):,} of the {counted}, with {total:,.2f} kWh.", *notes, *left_out]
    return sorted(cars, key=lambda car: elapsed(records[0].arrival, car.arrival))


def _choose_day(path: Path, log: Log, text: str | None, length: int) -> date:
    """Returns the first of the `length` days to import."""
    days = Counter(record.arrival.date() for record in log.records)
    if not days:
        raise InputError(f"{path}: has no record with an arrival. {' '.join(_counted(log.undated, 'row', log.cells))}")
    if text is None and (max(days) - min(days)).days < length:
        return min(days)
    ((busiest, most),) = days.most_common(1)
    offer = f"Its records run from {min(days)} to {max(days)}, and {busiest} has the most, with {most:,}"
    if text is None:
        raise InputError(f"{path}: choose a day with --day. {offer}")
    if (chosen := read_day(text, "ymd")) is None or not text[:4].isdigit():
        raise InputError(f"--day must be a date such as {busiest}, not {quote(text)}")
    if not any(0 <= (each - chosen).days < length for each in days):
        later = f" or in the {plural(length - 1, 'day')} after it" * (length > 1)
        raise InputError(f"{path}: no record begins on {chosen}{later}. {offer}")
    return chosen


def _left_out(log: Log, records: list[Record], day: date) -> list[str]:
    flawed = defaultdict(list)
    for record in records:
        if record.flaw:
            flawed[record.flaw].append(record.line)
    notes = _counted(flawed, "record", log.cells) + _counted(log.undated, "row", log.cells)
    if others := len(log.records) - len(records):
        earlier = (record for record in log.records if record.arrival.date() < day and not record.flaw)
        staying = sum(record.departure is not None and record.departure.date() >= day for record in earlier)
        still = f", of which {staying:,} began earlier and last into this one" * bool(staying)
        notes.append(f"Left out {plural(others, 'record')} of other days{still}.")
    return notes


def _counted(reasons: dict[str, list[int]], noun: str, cells: dict[int, str]) -> list[str]:
    def rows(lines: list[int]) -> str:
        listed = ", ".join(map(str, lines[:_LISTED_ROWS])) + ", …" * (len(lines) > _LISTED_ROWS)
        shown = (
            f": {some(unread, 3)}" if (unread := dict.fromkeys(cells[line] for line in lines if line in cells)) else ""
        )
        return f"row{'s' * (len(lines) > 1)} {listed}{shown}"

    return [f"Left out {plural(len(lines), noun)} with {reason} ({rows(lines)})." for reason, lines in reasons.items()]
