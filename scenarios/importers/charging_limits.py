"""Reads a table of a site's limits by time of day, and turns it into a server's schedule."""

import itertools
import math
import re
from collections.abc import Callable
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Any

from apportion.inputs.errors import InputError
from apportion.inputs.reading.files import read_bytes
from apportion.inputs.reading.options import ReadOptions
from apportion.inputs.reading.records import squeezed
from apportion.inputs.reading.table import Table
from apportion.protocol.text import quote, some

Daily = dict[int, float]
"""Maps seconds after midnight, in order from 0, to the limit in kW from that time on."""

_DAY_SECONDS = 86_400
_NOTICE_ROUNDS = 30  # the longest that a car can hold a lease, with the defaults of safe-price
_HEADERS = {
    "start": "(?:from|start|begin|at|since)(?:time|hour)?|(?:local)?time(?:ofday|from)?|hours?(?:ofday)?|clock|hhmm",
    "end": "(?:to|end|until|till)(?:time|hour)?|timeto",
    "limit": "(?:site|max|available)*(?:(?:power|limit|capacity|cap)+(?:in)?(?P<unit>[km]?w)?|(?P<bare>[km]?w))",
}
_USUAL = ("time", "from", "to", "start", "end", "hour", "at", "limit", "kw", "power", "capacity", "limitkw")
_KILOWATTS = {"w": 1e-3, "kw": 1.0, "mw": 1e3}
_CLOCK = re.compile(r"(?:1899-12-3[01][ t])?(\d\d?)(?:[:h](\d\d)?(?::(\d\d)(?:\.0+)?)?)? ?(?:([ap])\.?m\.?)?")


def read_limits(path: Path, capacity: float | None, notes: list[str]) -> Daily:
    """Reads the table. A row applies until its end time, if given, or else until the next row, even past midnight."""
    table = Table(read_bytes(path), path, ReadOptions(), _USUAL, notes.append)
    start, end, limit = _find_columns(table)
    unit = re.fullmatch(_HEADERS["limit"], squeezed(table.headers[limit]))
    scale = _KILOWATTS[(unit and (unit["unit"] or unit["bare"])) or "kw"]
    rows = [
        (line, _seconds(table, line, cells, start), _limit(table, line, cells, limit) * scale)
        for line, cells in table.rows
    ]
    if end is not None:
        ends = [_seconds(table, line, cells, end) for line, cells in table.rows]
    elif len(rows) == 1 and capacity is not None:
        ends = [0]
    else:
        starts = sorted({at for _, at, _ in rows})
        ends = [next((later for later in starts if later > at), starts[0]) for _, at, _ in rows]
    daily, has_gaps = {}, False
    for moment in sorted({0, *ends, *(at for _, at, _ in rows)}):
        holding = {
            amount: line
            for (line, at, amount), until in zip(rows, ends, strict=True)
            if (moment - at) % _DAY_SECONDS < ((until - at) % _DAY_SECONDS or _DAY_SECONDS)
        }
        if len(holding) > 1:
            one, other, *_ = holding.values()
            raise InputError(f"{path}: rows {one} and {other} give different limits for {_clock(moment)}")
        if not holding and capacity is None:
            raise InputError(f"{path}: gives no limit for {_clock(moment)}. Add a row, or give one with --capacity")
        daily[moment], has_gaps = next(iter(holding), capacity or 0.0), has_gaps or not holding
    steps = [f"{amount:g} kW from {_clock(at)}" for at, amount in daily.items()]
    notes.append(f"On each day the limit is {', '.join(steps[:6])}{', …' * (len(steps) > 6)}.")
    if capacity is not None and not has_gaps:
        notes.append(f"--capacity has no effect, as {path.name} covers the whole day.")
    return daily


def limit_keys(daily: Daily, began: datetime, round_of: Callable[[datetime], float], rounds: int) -> dict[str, Any]:
    """Returns the server's keys for the limit and its schedule.

    A decrease applies from the round that contains its time. An increase waits for the start of the next round.
    """
    amount = list(daily.values())[-1]
    amounts: dict[int, float] = {}
    for day, (seconds, new) in ((day, step) for day in itertools.count(-1) for step in daily.items()):
        at = round_of(datetime.combine(began.date(), time(), began.tzinfo) + timedelta(days=day, seconds=seconds))
        if at > rounds:
            break
        if new != amount or not amounts:
            first = max(math.floor(at) if new < amount else math.ceil(at), 0)
            amounts = {earlier: each for earlier, each in amounts.items() if earlier < first} | {first: new}
        amount = new
    keys: dict[str, Any] = {"limit": {"power": amounts.pop(0)}}
    changes = [{"at": at, "power": each} for at, each in amounts.items()]
    return keys | ({"notice": _NOTICE_ROUNDS, "schedule": changes} if changes else {})


def _find_columns(table: Table) -> tuple[int, int | None, int]:
    """Returns the columns of the start, the end and the limit. In a table of two, one usual name is enough."""
    named = [column for column, header in enumerate(table.headers) if header]
    start, end, limit = (
        [column for column in named if re.fullmatch(pattern, squeezed(table.headers[column])[:60])]
        for pattern in _HEADERS.values()
    )
    if len(named) == 2 and len(start + limit) == 1 and not end:
        start, limit = (
            found or [column for column in named if column not in start + limit] for found in (start, limit)
        )
    if len(start) != 1 or len(limit) != 1 or len(end) > 1:
        wanted = 'one column "time" with a time of day, and one column "limit" with the kW from then on'
        raise InputError(f"{table.path}: --limits needs {wanted}. It has {some(table.headers)}")
    return start[0], next(iter(end), None), limit[0]


def _seconds(table: Table, line: int, cells: list[str], column: int) -> int:
    if found := _CLOCK.fullmatch(cells[column].casefold()):
        hour, minute, second = (int(part or 0) for part in found.groups()[:3])
        is_valid = max(minute, second) < 60 and (1 <= hour <= 12 or not found[4])
        seconds = 3600 * (hour % 12 + 12 * (found[4] == "p") if found[4] else hour) + 60 * minute + second
        if is_valid and seconds <= _DAY_SECONDS:
            return seconds % _DAY_SECONDS
    raise InputError(f"{table.place(line, column)}: {quote(cells[column])} is not a time of day such as 17:30")


def _limit(table: Table, line: int, cells: list[str], column: int) -> float:
    bare = [re.sub(r"(?i)\s*kw$", "", cell) if cell[-2:].lower() == "kw" else cell for cell in cells]
    try:
        amount = float(table.number(bare, column))
    except ValueError as error:
        raise InputError(f"{table.place(line, column)}: {error}") from None
    if amount < 0:
        raise InputError(f"{table.place(line, column)}: a limit must be 0 or more, not {quote(cells[column])}")
    return amount


def _clock(seconds: int) -> str:
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}"
