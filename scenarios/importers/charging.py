"""A day of a charging log as cars that share a site's power, with a round for each second."""

import math
from collections import Counter, defaultdict
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any

from apportion.inputs.errors import InputError
from apportion.inputs.reading.dates import read_day
from apportion.inputs.reading.options import ReadOptions
from apportion.protocol.text import quote

from .charging_columns import Columns
from .charging_log import Log, Record, elapsed, read_log
from .imported import Imported, check_positive, plural

_CHARGER_KILOWATTS = 6.6  # a common Level 2 charger
_DAYS = 2  # after which the run ends, even if a car is still there
_LISTED_ROWS = 8


def import_charging(
    path: Path,
    *,
    day: str | None = None,
    capacity: float | None = None,
    charger_power: float | None = None,
    arrival: str | None = None,
    departure: str | None = None,
    energy: str | None = None,
    date_order: str | None = None,
    time_zone: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Imported:
    check_positive(capacity=capacity, charger_power=charger_power)
    if capacity is None:
        raise InputError("give the site's limit in kW, with --capacity")
    notes: list[str] = []
    options = ReadOptions(encoding=encoding, decimal=decimal, sheet=sheet, are_flags=True)
    log = read_log(path, options, Columns(arrival, departure, energy), date_order, time_zone, notes)
    chosen = _choose_day(path, log, day)
    records = [record for record in log.records if record.arrival.date() == chosen]
    cars = [record for record in records if not record.flaw]
    left_out = _left_out(log, records, chosen)
    if not cars:
        raise InputError(
            f"{path}: none of the {plural(len(records), 'record')} of {chosen} can be used. {' '.join(left_out)}"
        )

    power = charger_power or _CHARGER_KILOWATTS
    cars = sorted(cars, key=lambda car: elapsed(records[0].arrival, car.arrival))
    began = cars[0].arrival
    agents = [_agent(f"car-{number}", car, began, power) for number, car in enumerate(cars, start=1)]
    longest = round(
        elapsed(began, datetime.combine(chosen + timedelta(days=_DAYS), time(), began.tzinfo)).total_seconds()
    )
    total = math.fsum(car.kilowatt_hours for car in cars)
    notes.insert(
        0, f"Used {len(cars):,} of the {plural(len(records), 'record')} that begin on {chosen}, with {total:,.2f} kWh."
    )
    notes += left_out
    if charger_power is None:
        notes.append(f"Assumed that a charger gives {power:g} kW at most. --charger-power gives another figure.")
    if faster := sum(agent["weight"] > power for agent in agents):
        notes.append(f"Capped {plural(faster, 'car')} that took more than {power:g} kW on average.")
    if late := sum(agent["leave"] > longest for agent in agents):
        notes.append(f"The run ends with the next day, before {plural(late, 'car')} left.")
    notes.append(
        f"A round is a second, and round 0 is {began:%H:%M:%S}. A car stays its whole time, and is never full."
    )
    document = {
        "algorithm": "one-bit-price",
        "seed": 1,
        "rounds": min(max(agent["leave"] for agent in agents), longest),
        "servers": [{"name": "site", "capacity": {"power": capacity}, "unit_size": power}],
        "agents": agents,
    }
    description = f"Cars of {path.name} from {began:%Y-%m-%d %H:%M:%S}, a round a second: power and weights in kW"
    return Imported(description, document, notes)


def _agent(name: str, car: Record, began: datetime, power: float) -> dict[str, Any]:
    """Its weight is the steady power that would have given it its energy."""
    join, seconds = round(elapsed(began, car.arrival).total_seconds()), car.stay.total_seconds()
    weight = float(f"{car.kilowatt_hours * 3600 / seconds:.10g}")
    return {
        "name": name,
        "weight": weight,
        "max": {"power": power},
        "join": join,
        "leave": join + round(seconds),
    }


def _choose_day(path: Path, log: Log, text: str | None) -> date:
    days = Counter(record.arrival.date() for record in log.records)
    if not days:
        raise InputError(f"{path}: has no record with an arrival. {' '.join(_counted(log.undated, 'row'))}")
    if text is None and len(days) == 1:
        return min(days)
    ((busiest, most),) = days.most_common(1)
    offer = f"Its records run from {min(days)} to {max(days)}, and {busiest} has most, with {most:,}"
    if text is None:
        raise InputError(f"{path}: choose a day with --day. {offer}")
    if (chosen := read_day(text, "ymd")) is None or not text[:4].isdigit():
        raise InputError(f"--day must be a date such as {busiest}, not {quote(text)}")
    if chosen not in days:
        raise InputError(f"{path}: no record begins on {chosen}. {offer}")
    return chosen


def _left_out(log: Log, records: list[Record], day: date) -> list[str]:
    flawed = defaultdict(list)
    for record in records:
        if record.flaw:
            flawed[record.flaw].append(record.line)
    notes = _counted(flawed, "record") + _counted(log.undated, "row")
    if others := len(log.records) - len(records):
        earlier = (record for record in log.records if record.arrival.date() < day and not record.flaw)
        staying = sum(record.departure is not None and record.departure.date() >= day for record in earlier)
        still = f", of which {staying:,} began earlier and last into this one" * bool(staying)
        notes.append(f"Left out {plural(others, 'record')} of other days{still}.")
    return notes


def _counted(reasons: dict[str, list[int]], noun: str) -> list[str]:
    def rows(lines: list[int]) -> str:
        listed = ", ".join(map(str, lines[:_LISTED_ROWS])) + ", …" * (len(lines) > _LISTED_ROWS)
        return f"row{'s' * (len(lines) > 1)} {listed}"

    return [f"Left out {plural(len(lines), noun)} with {reason} ({rows(lines)})." for reason, lines in reasons.items()]
