"""Matches the columns of an entry's table to keys and coefficients, and reports those that are not used."""

import itertools
import math
import typing
from collections import Counter
from collections.abc import Collection, Iterable
from typing import Any

from apportion.formulas.formula import NAME
from apportion.inputs.reading.numbers import looks_numeric
from apportion.inputs.reading.options import OPTION_KEYS, ReadOptions
from apportion.inputs.reading.records import Record, column_key
from apportion.inputs.reading.table import Table
from apportion.protocol.text import quote, some, suggest

from .entries import Entry
from .errors import InputError, show
from .source import Source


class Block:
    """One `[[servers]]` or `[[agents]]` entry. If it has a table, each row of the table defines a role."""

    def __init__(
        self,
        source: Source,
        key: str,
        entry: dict[str, Any],
        model: type[Entry],
        spellings: list[str],
        idle_keys: Collection[str] = (),
    ) -> None:
        """`idle_keys` are keys that do not apply to this scenario. A column with such a header is not read as a key."""
        self.source, self.key, self.entry = source, key, entry
        self.used: set[str] = set()
        self.warned: Counter[str] = Counter()  # for each key, the number of rows that caused a warning
        self.text_keys = {key for key, field in model.model_fields.items() if _holds_text(field.annotation)}
        options = {key: entry[key] for key in OPTION_KEYS if "table" in entry and isinstance(entry.get(key), str)}
        self._sort_keys(model, options, [str(entry.get("cost", ""))])
        self.table: Table | None = None
        self.keys: dict[int, tuple[str, str | None]] = {}  # column → key and resource
        self._columns: dict[str, int | None] = {}  # coefficient → column
        self._found: dict[str, int | None] = {}
        if "table" in entry:
            if not isinstance(entry["table"], str):
                raise source.error(f"{key}.table", f"must be a file's name in quotes, not {show(entry['table'])}")
            named = NAME.findall(" ".join(str(entry[key]) for key in self.text_keys & entry.keys() - {"name"}))
            expected = [*model.model_fields, *spellings, *named, "weight"]
            self.table = source.table(entry["table"], f"{key}.table", ReadOptions(**options), expected)
            if self.table.guessed_encoding:  # recorded so that the run folder's copy is read the same way
                entry["encoding"] = self.table.guessed_encoding
            if model.yielding_keys and (column := self.find("cost")) is not None:
                costs = {str(entry.get("cost", "")), *(str(cells[column]) for _, cells in self.table.rows)}
                self._sort_keys(model, options, costs)
            self._match_columns(self.table, model, {column_key(name): name for name in spellings}, idle_keys)

    def find(self, name: str) -> int | None:
        if name not in self._found:
            self._found[name] = self.table.find(name) if self.table else None
        return self._found[name]

    def stretches(self, *, gathers: bool) -> Iterable[Iterable[Record]]:
        """Returns the table's rows in groups.

        Each group is one row, unless `gathers` is true. Then consecutive rows share a group if they have the same
        values for every key but the name, and the same empty cells.
        """
        if self.table is None:
            return [[(0, [])]]
        if not gathers or "count" in self.entry or self.find("count") is not None:
            return ([record] for record in self.table.rows)
        keys = [column for column, (key, _) in self.keys.items() if key != "name"]

        def likeness(record: Record) -> object:
            cells = record[1]
            # A workbook's number may show fewer digits than it has.
            values = [getattr(cells[column], "value", cells[column]) for column in keys] if keys else None
            return values, all(cells) or list(map(bool, cells))

        return (records for _, records in itertools.groupby(self.table.rows, likeness))

    def column_for(self, coefficient: str) -> int | None:
        if coefficient not in self._columns:
            column = self.find(coefficient)
            self._columns[coefficient] = None if column in self.keys else column
        return self._columns[coefficient]

    def spare_headers(self) -> list[str]:
        taken = {*self.keys, *self._columns.values()}
        return [
            header for i, header in enumerate(self.table.headers if self.table else ()) if header and i not in taken
        ]

    def account_for_everything(self) -> None:
        for name in self.coefficients:
            if name not in self.used:
                raise self._unknown(name)
        if self.table is None:
            return
        for key, rows in self.warned.items():
            if rows > 1:
                self.source.warnings.append(f"{self.table.path}: {rows:,} rows in all have the same problem with {key}")
        if spare := self.spare_headers():
            self.source.warnings.append(f"{self.table.path}: these columns are not used: {some(spare)}")
        for key in self.entry.keys() - {"table", *OPTION_KEYS}:
            column = self.table.find(key)
            if column is not None and all(cells[column] for _, cells in self.table.rows):
                self.source.warnings.append(
                    f"{self.source.label}: {self.key}.{key} has no effect, as every row of its table has its own"
                )

    def _sort_keys(self, model: type[Entry], options: Collection[str], costs: Collection[str]) -> None:
        """Sorts keys into fields and coefficients. A key in `yielding_keys` is a coefficient if a cost uses it."""
        yielded = model.yielding_keys.intersection(NAME.findall(" ".join(costs)))
        self.fields = [name for name in model.model_fields if name not in yielded]
        self.known = [*self.fields, "table"]
        self.coefficients = [name for name in self.entry if name not in self.known and name not in options]
        for name in self.coefficients:
            if not model.has_coefficients or type(value := self.entry[name]) not in (int, float):
                raise self._unknown(name)
            if not math.isfinite(value):
                raise self.source.error(f"{self.key}.{name}", f"must be a finite number, not {value}")

    def _match_columns(
        self, table: Table, model: type[Entry], spellings: dict[str, str], idle_keys: Collection[str]
    ) -> None:
        def spelled(resource: str) -> str:
            return resource if resource in spellings.values() else spellings.get(column_key(resource), resource)

        fields = [key for key in self.fields if key not in idle_keys]
        for key in fields:
            if (column := table.find(key)) is not None:
                self.keys[column] = (key, None)
        for column, header in enumerate(table.headers):
            key, _, resource = header.partition(".")
            if resource and column_key(key) in fields:
                self.keys[column] = (column_key(key), spelled(resource.strip()))
                table.find(header)  # raises an error if two columns have this header
        spare, given = model.spare_columns, {*self.entry, *(key for key, _ in self.keys.values())}
        if spare and given.isdisjoint({spare, model.spare_unless}):
            for column in self._spare_columns(table, spare, spellings):
                table.find(table.headers[column])
                self.keys[column] = (spare, spelled(table.headers[column]))

    def _spare_columns(self, table: Table, key: str, spellings: dict[str, str]) -> list[int]:
        """Returns the unmatched columns whose headers are in `spellings`, or else those with numbers."""
        free = [column for column, header in enumerate(table.headers) if header and column not in self.keys]
        if named := [column for column in free if column_key(table.headers[column]) in spellings]:
            return named
        numeric = [column for column in free if any(looks_numeric(cells[column]) for _, cells in table.rows)]
        if len(numeric) > 1:
            headers = [table.headers[column] for column in numeric]
            advice = f"To choose, give them headers such as {quote(f'{key}.{headers[0]}')}"
            self.source.warnings.append(f"{table.path}: each of {some(headers)} was read as a {key}. {advice}")
        return numeric

    def _unknown(self, name: str) -> InputError:
        return self.source.error(f"{self.key}.{name}", f"unknown key. {suggest(name, self.known)}")


def _holds_text(annotation: Any) -> bool:
    origin = typing.get_origin(annotation)
    if annotation is str or origin is typing.Literal:
        return True
    return origin is not dict and any(map(_holds_text, typing.get_args(annotation)))
