"""A scenario file as it was written, with the tables that it names."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, Protocol

from apportion.inputs.reading.files import decode, read_bytes
from apportion.inputs.reading.options import ReadOptions
from apportion.inputs.reading.table import Table
from apportion.inputs.reading.toml import parse_document
from apportion.protocol.text import printable

from .errors import InputError

# In double quotes, TOML reads the \t of "data\tenants.csv" as a tab. This turns such escapes back into separators.
_SEPARATORS = str.maketrans({"\\": "/", "\b": "/b", "\t": "/t", "\n": "/n", "\f": "/f", "\r": "/r"})


class ReadRow(Protocol):
    """A row that has been read. It gives the names of the roles that it defines, and an entry for each."""

    names: list[str]

    def spelled_out(self, i: int) -> dict[str, Any]: ...


class Source:
    """Holds a scenario's document and tables, and builds errors that name its file."""

    def __init__(self, path: Path, label: str, text: str | None = None) -> None:
        """Reads `path`, unless its `text` is given."""
        self.path = path
        self.label = label  # the file's name in messages
        self.warnings: list[str] = []
        self.tables: dict[str, bytes] = {}  # keyed by the name that the scenario file uses
        self.rows: dict[str, Sequence[ReadRow]] = {}  # of the servers and the agents, once they have been read
        if text is None:
            text, guess = decode(read_bytes(path), path)
            if guess:
                self.warnings.append(f"{label}: is not UTF-8, and was read as {guess}. To be sure, save it as UTF-8")
        try:
            self.document: dict[str, Any] = parse_document(text)
        except ValueError as error:
            raise InputError(f"{label}: is not valid TOML: {error}") from None

    def error(self, key: str, cause: str) -> InputError:
        return InputError(f"{self.label}: {printable(key)}: {cause}")

    def table(self, name: str, key: str, options: ReadOptions, expected: Iterable[str]) -> Table:
        path = _as_on_windows(self.path.parent, name)
        try:
            if name not in self.tables:
                self.tables[name] = read_bytes(path)
            return Table(self.tables[name], path, options, expected, self.warnings.append)
        except InputError as error:
            raise self.error(key, str(error)) from None


def _as_on_windows(folder: Path, name: str) -> Path:
    """Resolves a path as on Windows: backslashes separate folders, and case is ignored unless a name matches."""
    path = folder
    for part in Path(name.translate(_SEPARATORS)).parts:
        if not os.path.lexists(path / part) and os.access(path, os.R_OK) and path.is_dir():
            alike = [each.name for each in path.iterdir() if each.name.casefold() == part.casefold()]
            part = alike[0] if len(alike) == 1 else part
        path /= part
    return path
