"""Selects the rows of a charging log that `--where` names, and says if the records used are from several sites."""

import difflib
import re
import shlex
from collections import Counter
from collections.abc import Collection, Sequence

from apportion.inputs.errors import InputError
from apportion.inputs.reading.records import Record, trim
from apportion.inputs.reading.table import Table
from apportion.protocol.text import printable, quote, some

from .charging_columns import ABSENT, named_column, named_like
from .imported import plural

# The likeliest names come first. "Station" alone is not among them, because most logs use it for a single charger.
_SITES = [
    re.compile(f"(?:charging|charger|station|site|location|street)*(?:{words})(?:id|name|code|number|no|line|\\d)*")
    for words in (
        "site",
        "location|standort|locatie",
        "facility|garage|carpark|parking(?:lot|garage)|depot|building|campus",
        "address|adresse?",
        "city|town|(?:zip|post|postal|zippostal)code",
    )
]
_LISTED_VALUES = 5
_LONGEST_EXAMPLE = 120


def select_rows(table: Table, where: Sequence[str], notes: list[str]) -> list[Record]:
    """Returns the rows that have, in each column that `where` names, one of the values that it gives for the column."""
    wanted: dict[int, list[str]] = {}
    for condition in where:
        column, value = _read_condition(table, condition)
        wanted.setdefault(column, []).append(value)
    rows, applied = table.rows, list[str]()
    for column, values in wanted.items():
        counts, header = Counter(str(cells[column]) for _, cells in rows), quote(table.headers[column])
        for value in (value for value in values if value not in counts):
            among = f" with {' and '.join(applied)}" * bool(applied)
            close = difflib.get_close_matches(value.casefold(), known := {each.casefold(): each for each in counts}, 1)
            advice = f"Did you mean {quote(known[close[0]])}? " if close else ""
            advice += f"The commonest values are {_commonest(counts)}" * bool(counts)
            raise InputError(f"{table.path}: --where: no record{among} has {quote(value)} in {header}. {advice}")
        rows = [row for row in rows if row[1][column] in values]
        applied.append(f"{' or '.join(map(quote, dict.fromkeys(values)))} in {header}")
    if where:
        kept = f"{len(rows):,} of the log's {plural(len(table.rows), 'row')}"
        notes.append(f"--where kept {kept}: those with {' and '.join(applied)}. The other counts are of these rows.")
    return rows


def _read_condition(table: Table, condition: str) -> tuple[int, str]:
    """Splits COLUMN=VALUE. Both parts may hold `=`, so the split is after the first text that names a column."""
    splits = [(condition[:at], condition[at + 1 :]) for at, char in enumerate(condition) if char == "="]
    if not splits or not splits[-1][0].strip():
        columns = some(filter(None, table.headers), 40)
        raise InputError(f"--where must be COLUMN=VALUE, not {quote(condition)}. The log has the columns {columns}")
    splits = [split for split in splits if split[0].strip()]
    name, value = next((split for split in splits if table.find(split[0].strip()) is not None), splits[0])
    return named_column(table, name, "where"), trim(value)


def _commonest(counts: Counter[str]) -> str:
    listed = ", ".join(f"{quote(value)} ({count:,})" for value, count in counts.most_common(_LISTED_VALUES))
    return listed + f" and {len(counts) - _LISTED_VALUES:,} more" * (len(counts) > _LISTED_VALUES)


def site_note(table: Table, lines: Collection[int]) -> str:
    """Says that the rows in `lines` share one limit. It is a warning if a column shows several sites among them."""
    used = [cells for line, cells in table.rows if line in lines]
    columns = [
        (table.headers[column], counts)
        for pattern in _SITES
        for column in named_like(table, pattern)
        if (counts := Counter(str(cells[column]) for cells in used if cells[column].casefold() not in ABSENT))
    ]
    treated = "records used are treated as one site with one limit"
    if not columns:
        return f"All {treated}. If the log covers several sites, choose one with --where COLUMN=VALUE."
    header, counts = next((each for each in columns if len(each[1]) > 1), columns[0])
    if len(counts) == 1:
        return f"All {treated}. The column {quote(header)} has 1 value among them, {some(counts)}."
    example = f"{header}={counts.most_common(1)[0][0]}"
    example = shlex.quote(example) if printable(example) == example[:_LONGEST_EXAMPLE] else "COLUMN=VALUE"
    found = f"the column {quote(header)} has {len(counts):,} values among them: {_commonest(counts)}"
    return f"Warning: all {treated}, but {found}. To import one site, add --where {example}"
