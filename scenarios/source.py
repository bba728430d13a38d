"""A scenario file as it was written, with the tables that it names."""

import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..protocol.text import printable
from .errors import InputError
from .files import decode, read_bytes
from .tables import Table

if TYPE_CHECKING:
    from .entries import Row


class Source:
    def __init__(self, path: Path, label: str, text: str | None = None) -> None:
        """Reads `path`, unless its `text` is given."""
        self.path = path
        self.label = label  # what messages call the file
        self.warnings: list[str] = []
        self.tables: dict[str, bytes] = {}  # by the name that the file gives them
        self.rows: dict[str, list[Row[Any]]] = {}  # of the servers and the agents, once they have been read
        text = decode(read_bytes(path), path, self.warnings.append) if text is None else text
        try:
            self.document: dict[str, Any] = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"{label}: is not valid TOML: {error}") from None

    def error(self, key: str, cause: str) -> InputError:
        return InputError(f"{self.label}: {printable(key)}: {cause}")

    def table(self, name: str, key: str) -> Table:
        path = self.path.parent / name.replace("\\", "/")
        try:
            if name not in self.tables:
                self.tables[name] = read_bytes(path)
            return Table(decode(self.tables[name], path, self.warnings.append), path)
        except InputError as error:
            raise self.error(key, str(error)) from None
