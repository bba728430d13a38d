"""Reads the column of a charging log that says how long each car stayed."""

import re
from datetime import UTC, datetime, timedelta

from apportion.inputs.errors import InputError
from apportion.inputs.reading.durations import HOUR, has_two_parts, is_pattern, read_duration, unit_in
from apportion.inputs.reading.table import AmbiguityError, Table
from apportion.protocol.text import quote

from .charging_columns import is_charging_time

_LONGEST_SECONDS = 100 * 365 * 24 * HOUR  # keeps the departure within the range of valid dates


class Durations:
    """Reads durations. The unit is the cell's own, or else the one that the user gives, or else the header's."""

    def __init__(self, table: Table, column: int, given_unit: str, notes: list[str]) -> None:
        self._table, self.column = table, column
        self._header = table.headers[column]
        unit = unit_in(given_unit or self._header)
        self._unit = None if is_pattern(given_unit or self._header) else unit
        self._first_part = 60.0 if unit in (60.0, 1.0) else HOUR
        cells = [cells[column] for _, cells in table.rows]
        self._has_other_forms = any(read_duration(cell) is not None for cell in cells)
        # If some cells are h:mm:ss, those with two parts are mm:ss, because a stopwatch omits zero hours.
        if unit is None and any(re.fullmatch(r"[1-9]\d*:\d\d:\d\d", cell) for cell in cells):
            self._first_part = 60.0
        if (unit != HOUR and (unit != 60 or self._unit)) and (example := next(filter(has_two_parts, cells), None)):
            read, other = (
                ("hours and minutes", "mm:ss") if self._first_part == HOUR else ("minutes and seconds", "h:mm")
            )
            notes.append(
                f"Assumed that a duration such as {quote(example)} is {read}. If not, give {self._flag(other)}."
            )
        if is_charging_time(self._header):
            cause = f"Took {quote(self._header)} for the whole stay, though a car may stay after it is full"
            notes.append(f"{cause}. --duration names another column.")

    def end(self, line: int, cells: list[str], start: datetime) -> datetime | None:
        """Returns the departure, or None. The duration is elapsed time, even if the clocks changed during the stay."""
        seconds = read_duration(cells[self.column], self._first_part)
        seconds = self._plain_seconds(line, cells) if seconds is None else seconds
        if seconds is None or abs(seconds) > _LONGEST_SECONDS:
            return None
        stay = timedelta(seconds=seconds)
        return (start.astimezone(UTC) + stay).astimezone(start.tzinfo) if start.tzinfo else start + stay

    def _plain_seconds(self, line: int, cells: list[str]) -> float | None:
        try:
            number = self._table.number(cells, self.column)
        except AmbiguityError as error:
            raise InputError(f"{self._table.place(line, self.column)}: {error}") from None
        except ValueError:
            return None
        if self._unit is not None or number == 0:
            return number * (self._unit or 0)
        if self._has_other_forms:
            return None
        cause = f"{quote(cells[self.column])} is a duration with no unit. Give {self._flag('min')}, or (h), (s) or (d)"
        raise InputError(f"{self._table.place(line, self.column)}: {cause}")

    def _flag(self, unit: str) -> str:
        return f"--duration {quote(f'{self._header} ({unit})')}"
