"""One row of an entry. An entry without a table is a single row. A filled cell overrides the entry's own key."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Generic, Self

import numpy as np

from apportion.formulas.arrays import Floats
from apportion.inputs.reading.records import Record
from apportion.protocol.text import quote, some, suggest

from .block import Block
from .entries import EntryT
from .errors import EVERY, InputError, validate
from .limits import MAX_NAME_BYTES


class Row(Generic[EntryT]):
    """The validated values of one row.

    It may also represent the rows below it that differ only in their names and coefficients. `alike` holds those.
    """

    __slots__ = ("_block", "_cells", "_coefficients", "_line", "alike", "fields", "names", "position")

    def __init__(self, block: Block, model: type[EntryT], line: int, cells: list[str], position: int) -> None:
        self._block, self._line, self._cells = block, line, cells
        self.position = position  # in its table, from 1
        self.alike: Sequence[Record] = ()
        values = {key: value for key, value in block.entry.items() if key in block.fields}
        for column, (key, resource) in block.keys.items():
            if not cells[column]:
                continue
            value = str(cells[column]) if key in block.text_keys else self._number(column)
            if resource is None:
                values[key] = value
            else:
                given = values.get(key, {})
                values[key] = (given if isinstance(given, dict) else {EVERY: given}) | {resource: value}
        self.fields = validate(model, values, self.error)
        if block.find("name") is not None and self.fields.name is None:
            raise self.error("name", "is empty. Fill it in, or remove the column to have the rows numbered")
        self.names: list[str] = []
        self._coefficients: tuple[str, ...] = ()  # the coefficients that the row's formula uses

    @property
    def entry_key(self) -> str:
        return self._block.key

    @property
    def decimal(self) -> str | None:
        """The decimal mark, if one was given for its table."""
        return self._block.table.decimal if self._block.table else None

    def stems(self) -> list[str] | None:
        """Returns the names of this row and of the rows in `alike`, before `count` is applied. None if unnamed."""
        name, column = self.fields.name, self._block.find("name")
        if name is None or self._block.table is None:
            return [name] if name else None
        if column is None:
            return [f"{name}-{self.position + i}" for i in range(1 + len(self.alike))]
        # Copy the strings, because references to the table's own would keep its memory from being freed.
        stems = [name, *((cells[column] + " ")[:-1] for _, cells in self.alike)]
        for i, stem in enumerate(stems[1:], start=1):
            if not stem.isprintable() or 4 * len(stem) > MAX_NAME_BYTES:
                self.apart(i)  # building the row validates its name
        return stems

    def apart(self, i: int) -> Self:
        """Returns a separate `Row` for the ith role of the group."""
        if not (i and self.alike):
            return self
        return type(self)(self._block, type(self.fields), *self.alike[i - 1], self.position + i)

    def gives(self, coefficient: str) -> bool:
        """Returns whether the entry or this row's cell gives a value for the coefficient."""
        column = self._block.find(coefficient)
        return coefficient in self._block.coefficients or (column is not None and bool(self._cells[column]))

    def coefficient(self, name: str, known: Iterable[str], key: str) -> float:
        """Returns the value of the coefficient `name` in the formula under `key`.

        `known` are the other names that the formula may use. An error suggests one of them.
        """
        block = self._block
        block.used.add(name)
        self._coefficients += (name,) * (name not in self._coefficients)
        column = block.column_for(name)
        if column is not None and self._cells[column]:
            return self._number(column)
        if name in block.coefficients:
            return float(block.entry[name])
        if column is not None:
            raise self.error(name, "is missing")
        choices = [*known, *block.coefficients, *block.spare_headers()]
        raise self.error(key, f"{quote(name)} is neither a resource nor a coefficient. {suggest(name, choices)}")

    def coefficients(self, name: str, known: Iterable[str], key: str) -> float | Floats:
        """Like `coefficient`, but returns an array with a value for each role if the rows in `alike` have cells."""
        first, column, table = self.coefficient(name, known, key), self._block.column_for(name), self._block.table
        if not self.alike or table is None or column is None or not self._cells[column]:
            return float(first)
        others = table.plain_numbers(self.alike, column)
        if others is None:
            others = np.array([self._number(column, i) for i in range(1, 1 + len(self.alike))], dtype=np.float64)
        return np.concatenate([[first], others])

    def servers(self, key: str, servers: Mapping[str, int]) -> list[int]:
        """Returns the positions of the servers listed under `key`.

        A single string is split at `>`, `,` and `;`, or at spaces if it has none of those.
        """
        names: list[str] = getattr(self.fields, key)
        if len(names) == 1 and names[0] not in servers:
            names = re.split(r"\s*[>,;]\s*" if re.search("[>,;]", names[0]) else r"\s+", names[0].strip())
        for name in names:
            if name not in servers:
                raise self.error(key, f"no server is named {quote(name)}. {suggest(name, servers)}")
        return [servers[name] for name in names]

    def spelled_out(self, i: int) -> dict[str, Any]:
        """Returns an entry that defines the ith role without a table."""
        entry = self.fields.model_dump(exclude_unset=True, exclude={"name", "count"})
        plain = {
            key: value[EVERY] if isinstance(value, dict) and [*value] == [EVERY] else value
            for key, value in entry.items()
        }
        own = self.apart(i)
        return {"name": self.names[i]} | plain | {name: own.coefficient(name, (), name) for name in self._coefficients}

    def error(self, key: str, cause: str) -> InputError:
        block = self._block
        if block.table is None:
            return block.source.error(f"{block.key}.{key}", cause)
        place = f"{block.table.path.name}, row {self._line}"
        if cause == "is missing" and block.find(key) is not None:
            cause = f"is empty. Fill it in, or give {key} beside `table` as a default"
        elif cause == "is missing":
            cause = f"is missing. The table has the columns {some(block.table.headers)}"
        if re.split(r"[.\[]", key)[0] in block.entry and block.table.find(key) is None:
            return block.source.error(f"{block.key}.{key}", f"{cause} (for {place})")
        return block.source.error(f"{block.key}.table", f"{place}, column {quote(key)}: {cause}")

    def restate(self, key: str, value: Any) -> None:
        """Replaces a cell's text with its parsed value, so that `spelled_out` needs none of the table's options."""
        self.fields = self.fields.model_copy(update={key: value})

    def warn_once(self, key: str, cause: str) -> None:
        """Warns for the first row of a table that has this problem under `key`. Later rows are only counted."""
        if not self._block.warned[key]:
            self._block.source.warnings.append(str(self.error(key, cause)))
        self._block.warned[key] += 1 + len(self.alike)

    def _number(self, column: int, i: int = 0) -> float:
        assert self._block.table is not None
        try:
            return self._block.table.number(self.alike[i - 1][1] if i else self._cells, column)
        except ValueError as error:
            raise self.apart(i).error(self._block.table.headers[column], str(error)) from None


def positions(rows: Sequence[Row[Any]]) -> dict[str, int]:
    """Returns the position of each role that the rows define, by name."""
    return {name: position for position, name in enumerate(name for row in rows for name in row.names)}
