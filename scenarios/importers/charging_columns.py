"""Which columns of a charging log hold the arrival, the departure and the energy."""

import re
from typing import NamedTuple

from apportion.inputs.errors import InputError
from apportion.inputs.reading.dates import is_moment, without_midnight
from apportion.inputs.reading.records import squeezed
from apportion.inputs.reading.table import Table
from apportion.protocol.text import quote, some, suggest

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
    "(?:date|time|stamp|at|of|on|utc|gmt|local|session|transaction|charge|charging|event|car|ev|start|end|dt|ts"
    "|adjusted|[pmce][sd]t|ces?t|bst)*"
)
_DAY = re.compile("(?:session|charge|charging|transaction)?(?:date|day)")
_ENERGY = re.compile(
    "(?:total|session|el|charged?|delivered|consumed)*(?:(?:energy|consumption)(?:delivered|consumed|charged|used|total|in)*"
    "(?:[km]?wh)?|[km]?wh(?:delivered|consumed|charged|used|total)*)"
)
KILOWATT_HOURS = {"wh": 1e-3, "kwh": 1.0, "mwh": 1e3}
_USUAL = (
    "arrival departure start end created ended energy kwh starttime endtime startdate enddate startdatetime "
    "enddatetime arrivaltime departuretime connectiontime disconnecttime energykwh kwhtotal totalkwh "
    "kwhdelivered totalenergy"
)
ABSENT = ("", "na", "n/a", "nan", "nat", "null", "none", "-", "#n/a")
_SAMPLE_ROWS = 200


class Columns(NamedTuple):
    """As the user names them. A date and a time in two columns are joined by +."""

    arrival: str | None
    departure: str | None
    energy: str | None

    def expected(self) -> list[str]:
        """The names by which the header is known."""
        return [*_USUAL.split(), *(part for name in filter(None, self) for part in name.split("+"))]


def joined(cells: list[str], columns: list[int]) -> str:
    if len(columns) == 1:
        return cells[columns[0]]
    return f"{without_midnight(cells[columns[0]])} {cells[columns[1]]}".strip()


def _named_column(table: Table, name: str, what: str) -> int:
    column = table.find(name.strip())
    alike = [i for i, header in enumerate(table.headers) if squeezed(header) == squeezed(name)]
    if column is None and len(alike) != 1:
        raise InputError(f"{table.path}: --{what}: no column is named {quote(name)}. {suggest(name, table.headers)}")
    return alike[0] if column is None else column


def find_times(table: Table, what: str, name: str | None) -> list[int]:
    """A column, or one for the date and one for the time. A usual name counts only if its cells fit it."""
    if name is not None:
        parts = [name] if table.find(name) is not None else name.split("+", 1)
        return [_named_column(table, part, what) for part in parts]
    sample = table.rows[:: max(1, len(table.rows) // _SAMPLE_ROWS)]

    def fits(columns: list[int]) -> bool:
        texts = [text for _, cells in sample if (text := joined(cells, columns)).casefold() not in ABSENT]
        return 2 * sum(map(is_moment, texts)) >= max(len(texts), 1)

    def has_only_days(column: int) -> bool:
        texts = (without_midnight(cells[column]) for _, cells in sample)
        return not any(is_moment(text) and not re.fullmatch(r"\d{5}", text) for text in texts)  # a spreadsheet's day

    days = [i for i, header in enumerate(table.headers) if _DAY.fullmatch(squeezed(header))]
    for word in _WORDS[what]:
        pattern = re.compile(f"{_FILLERS}(?:{word}){_FILLERS}")
        alike = [i for i, header in enumerate(table.headers) if pattern.fullmatch(squeezed(header)[:60])]
        found = (
            [[i] for i in alike if fits([i]) and not (len(alike) > 1 and has_only_days(i))]
            or [[i, j] for i in alike for j in alike if i != j and fits([i, j])]
            or [[i, j] for i in days for j in alike if fits([i, j])]
        )
        if len(found) > 1:
            headers = some("+".join(table.headers[column] for column in each) for each in found)
            raise InputError(f"{table.path}: each of {headers} could be the {what}. To choose, give --{what}")
        if found:
            return found[0]
    raise _not_found(table, what, " that reads as a date and a time of day", ", or two as DATE+TIME")


def find_energy(table: Table, name: str | None, notes: list[str]) -> tuple[int, float]:
    """The column, and the kWh in its unit."""
    found = [i for i, header in enumerate(table.headers) if _ENERGY.fullmatch(squeezed(header)[:60])]
    if name is None and len(found) > 1:
        headers = some(table.headers[column] for column in found)
        raise InputError(f"{table.path}: each of {headers} could be the energy. To choose, give --energy")
    if name is None and not found:
        raise _not_found(table, "energy")
    column = found[0] if name is None else _named_column(table, name, "energy")
    header = table.headers[column]
    unit = re.search("kwh|mwh|wh$|^wh(?=deliv|consum|charg|used|total)", squeezed(header))
    unit = unit or re.search(r"\bwh\b", header.lower())
    if unit is None or unit[0] != "kwh":
        assumed = unit[0].replace("m", "M").replace("w", "W") if unit else "kWh"
        notes.append(f"Assumed that {quote(header)} is in {assumed}, where a cell names no unit.")
    return column, KILOWATT_HOURS[unit[0] if unit else "kwh"]


def _not_found(table: Table, what: str, needs: str = "", other_way: str = "") -> InputError:
    columns = some(filter(None, table.headers), 40)
    return InputError(
        f"{table.path}: found no column for the {what}{needs}. Name one of {columns} with --{what}{other_way}"
    )
