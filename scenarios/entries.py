"""Turns the `[[servers]]` and `[[agents]]` entries of a scenario into checked rows.

An entry is one row, or one for each row of its table. A filled cell comes before the entry's own key.
"""

import math
import re
import typing
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Annotated, Any, ClassVar, Generic, TypeVar

from pydantic import AfterValidator, BeforeValidator, Field

from ..protocol.contract import CONTROL_UNIT
from ..protocol.formula import NAME
from ..protocol.text import quote, some, suggest
from .errors import EVERY, InputError, Strict, show, validate
from .limits import MAX_NAME_BYTES, MAX_ROLES
from .reading.numbers import looks_numeric
from .reading.options import OPTION_KEYS, ReadOptions
from .reading.records import column_key
from .reading.table import Table
from .source import Source

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f]")
_T = TypeVar("_T")


def _check_name(name: str) -> str:
    if not name.strip() or len(name.encode()) > MAX_NAME_BYTES:
        raise ValueError(f"must have 1 to {MAX_NAME_BYTES} bytes")
    if _CONTROL.search(name):
        raise ValueError("must be free of control characters")
    return name


Name = Annotated[str, AfterValidator(_check_name)]
MaybeNames = Annotated[list[str], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)]
Names = Annotated[MaybeNames, Field(min_length=1)]
"""Servers' names: a list, or one text that `Row.servers` takes apart."""
Positive = Annotated[float, Field(gt=0)]
PerResource = Annotated[
    dict[str, _T], BeforeValidator(lambda value: value if isinstance(value, dict) else {EVERY: value})
]
"""One number, or one for each resource."""


class Entry(Strict):
    has_coefficients: ClassVar[bool] = False  # other keys and columns are numbers that its formula names
    spare_columns: ClassVar[str | None] = None  # the key whose table a row's other columns make up, if it has none

    name: Name | None = None
    count: Annotated[int, Field(ge=1)] | None = None


_Entry = TypeVar("_Entry", bound=Entry)


class Row(Generic[_Entry]):
    __slots__ = ("_block", "_cells", "_coefficients", "_line", "fields", "names", "stem")

    def __init__(self, block: "_Block", model: type[_Entry], line: int, cells: list[str], position: int) -> None:
        self._block, self._line, self._cells = block, line, cells
        values = {key: value for key, value in block.entry.items() if key in model.model_fields}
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
        self.stem = self.fields.name  # of its roles' names
        if block.find("name") is not None and self.stem is None:
            raise self.error("name", "is empty. Fill it in, or remove the column to have the rows numbered")
        if block.table is not None and block.find("name") is None and self.stem is not None:
            self.stem += f"-{position}"
        self.names: list[str] = []
        self._coefficients: tuple[str, ...] = ()  # those that its formula names

    @property
    def entry_key(self) -> str:
        return self._block.key

    def gives(self, coefficient: str) -> bool:
        """In the entry, or in this row's cell."""
        column = self._block.find(coefficient)
        return coefficient in self._block.coefficients or (column is not None and bool(self._cells[column]))

    def coefficient(self, name: str, known: Iterable[str], key: str) -> float:
        """The number that the formula under `key` means by `name`. `known` are the other names that it may use."""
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

    def servers(self, key: str, servers: Mapping[str, int]) -> list[int]:
        """The positions of the servers listed under `key`. In one text, > , ; or else spaces part the names."""
        names: list[str] = getattr(self.fields, key)
        if len(names) == 1 and names[0] not in servers:
            names = re.split(r"\s*[>,;]\s*" if re.search("[>,;]", names[0]) else r"\s+", names[0].strip())
        for name in names:
            if name not in servers:
                raise self.error(key, f"no server is named {quote(name)}. {suggest(name, servers)}")
        return [servers[name] for name in names]

    def spelled_out(self) -> dict[str, Any]:
        """An entry that needs no table, and makes one of this row's roles once it has a name."""
        entry = self.fields.model_dump(exclude_unset=True, exclude={"name", "count"})
        plain = {
            key: value[EVERY] if isinstance(value, dict) and [*value] == [EVERY] else value
            for key, value in entry.items()
        }
        return plain | {name: self.coefficient(name, (), name) for name in self._coefficients}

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

    def _number(self, column: int) -> float:
        assert self._block.table is not None
        try:
            return self._block.table.number(self._cells, column)
        except ValueError as error:
            raise self.error(self._block.table.headers[column], str(error)) from None


def positions(rows: Sequence[Row[Any]]) -> dict[str, int]:
    """Of the roles that the rows make, by name."""
    return {name: position for position, name in enumerate(name for row in rows for name in row.names)}


class _Block:
    """One entry, with its table if it has one."""

    def __init__(
        self, source: Source, key: str, entry: dict[str, Any], model: type[Entry], spellings: list[str]
    ) -> None:
        self.source, self.key, self.entry = source, key, entry
        self.known = [*model.model_fields, "table"]
        self.used: set[str] = set()
        self.text_keys = {key for key, field in model.model_fields.items() if _holds_text(field.annotation)}
        options = {key: entry[key] for key in OPTION_KEYS if "table" in entry and isinstance(entry.get(key), str)}
        self.coefficients = [name for name in entry if name not in self.known and name not in options]
        for name in self.coefficients:
            if not model.has_coefficients or type(entry[name]) not in (int, float):
                raise self._unknown(name)
            if not math.isfinite(entry[name]):
                raise source.error(f"{key}.{name}", f"must be a finite number, not {entry[name]}")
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
            if self.table.guessed_encoding:  # so that the run folder's copy is always read alike
                entry["encoding"] = self.table.guessed_encoding
            self._match_columns(self.table, model, {column_key(name): name for name in spellings})

    def find(self, name: str) -> int | None:
        if name not in self._found:
            self._found[name] = self.table.find(name) if self.table else None
        return self._found[name]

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
        if spare := self.spare_headers():
            self.source.warnings.append(f"{self.table.path}: these columns are not used: {some(spare)}")
        for key in self.entry.keys() - {"table", *OPTION_KEYS}:
            column = self.table.find(key)
            if column is not None and all(cells[column] for _, cells in self.table.rows):
                self.source.warnings.append(
                    f"{self.source.label}: {self.key}.{key} has no effect, as every row of its table has its own"
                )

    def _match_columns(self, table: Table, model: type[Entry], spellings: dict[str, str]) -> None:
        def spelled(resource: str) -> str:
            return resource if resource in spellings.values() else spellings.get(column_key(resource), resource)

        for key in model.model_fields:
            if (column := table.find(key)) is not None:
                self.keys[column] = (key, None)
        for column, header in enumerate(table.headers):
            key, _, resource = header.partition(".")
            if resource and column_key(key) in model.model_fields:
                self.keys[column] = (column_key(key), spelled(resource.strip()))
                table.find(header)  # which refuses a second of that name
        spare = model.spare_columns
        if spare and spare not in self.entry and all(key != spare for key, _ in self.keys.values()):
            for column, header in enumerate(table.headers):
                is_spare = header and column not in self.keys
                if is_spare and any(looks_numeric(cells[column]) for _, cells in table.rows):  # and not remarks
                    table.find(header)
                    self.keys[column] = (spare, spelled(header))

    def _unknown(self, name: str) -> InputError:
        return self.source.error(f"{self.key}.{name}", f"unknown key. {suggest(name, self.known)}")


def _holds_text(annotation: Any) -> bool:
    origin = typing.get_origin(annotation)
    if annotation is str or origin is typing.Literal:
        return True
    return origin is not dict and any(map(_holds_text, typing.get_args(annotation)))


class Roster:
    """Reads a scenario's entries and gives each role a name that no other has."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._blocks: list[_Block] = []
        self._taken = {CONTROL_UNIT: "the control unit"}

    def rows(self, section: str, model: type[_Entry], spellings: Iterable[str] = ()) -> list[Row[_Entry]]:
        """`spellings` are resources' names, for headers that have them in another letter case."""
        rows = self._source.rows[section] = list(self._rows(section, model, list(spellings)))
        before = len(self._taken)
        for row in rows:  # only now, as a `count` past the limit must not wait for the names before it
            self._name(row, f"{section[:-1]}-{len(self._taken) - before + 1}")
        return rows

    def account_for_everything(self) -> None:
        """Call last. A key that nothing used is an error, and such a column gets a warning."""
        for block in self._blocks:
            block.account_for_everything()

    def _rows(self, section: str, model: type[_Entry], spellings: list[str]) -> Iterator[Row[_Entry]]:
        roles = len(self._taken)
        for index, entry in enumerate(self._source.document[section]):
            block = _Block(self._source, f"{section}[{index}]", entry, model, spellings)
            self._blocks.append(block)
            for position, (line, cells) in enumerate(block.table.rows if block.table else [(0, [])], start=1):
                row = Row(block, model, line, cells, position)
                if (roles := roles + (row.fields.count or 1)) > MAX_ROLES:
                    raise row.error("count", f"brings the scenario past the limit of {MAX_ROLES:,} agents and servers")
                yield row

    def _name(self, row: Row[Any], default: str) -> None:
        name, count = row.stem or default, row.fields.count
        row.names = [name] if count is None else [f"{name}-{number}" for number in range(1, count + 1)]
        for each in row.names:
            if each in self._taken:
                raise row.error("name", f"duplicate name: {quote(each)} is already taken by {self._taken[each]}")
            self._taken[each] = row.entry_key
