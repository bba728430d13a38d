"""A scenario as plain data that needs no file. It can be changed, sent to another process and read again."""

import copy
import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from apportion.inputs.source import Source

from .scenario import Scenario, read_scenario


@dataclass(frozen=True)
class ScenarioData:
    """A scenario's document and tables, from which `read` builds the checked scenario."""

    label: str
    document: dict[str, Any]  # without defaults, so that they are computed again for each variation
    tables: dict[str, bytes] = field(default_factory=dict)
    path: Path = Path()

    @classmethod
    def of(cls, source: Source) -> Self:
        """Returns the data of a source that has been read, including the changes that were made to it."""
        return cls(source.label, {"name": source.path.stem} | source.document, source.tables, source.path.absolute())

    def read(self, changes: Mapping[str, Any] | None = None) -> Scenario:
        return read_scenario(self.source(), changes or {})

    def changed(self, changes: Mapping[str, Any]) -> Self:
        """Returns a copy with the changes applied. Raises `InputError` if the result is not a valid scenario."""
        read_scenario(source := self.source(), changes)
        return self.of(source)

    def spelled_out(self) -> Self:
        """Returns an equivalent scenario that has one entry for each server and agent, and no tables."""
        read_scenario(source := self.source(), {}, keeps_rows=True)
        entries = {
            section: [row.spelled_out(i) for row in rows for i in range(len(row.names))]
            for section, rows in source.rows.items()
        }
        return type(self)(self.label, self.document | entries)

    def fingerprint(self, *keys: str) -> str:
        """Returns a hash of the tables and of the given keys, or of all keys if none is given."""
        document = {key: self.document.get(key) for key in keys} or self.document
        digest = hashlib.blake2b(json.dumps(document, sort_keys=True, default=str).encode(), digest_size=12)
        for name in sorted(self.tables):
            digest.update(self.tables[name])
        return digest.hexdigest()

    def source(self) -> Source:
        """Returns a new source with a copy of the data, which has not been read yet."""
        source = Source(self.path, self.label, text="")
        source.document, source.tables = copy.deepcopy(self.document), dict(self.tables)
        return source
