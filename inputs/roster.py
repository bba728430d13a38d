"""Reads a scenario's entries as validated rows, and gives each role a unique name."""

from collections.abc import Collection, Iterable, Iterator
from typing import Any

from apportion.protocol.messages.contract import CONTROL_UNIT
from apportion.protocol.text import quote

from .block import Block
from .entries import EntryT
from .limits import MAX_ROLES
from .row import Row
from .source import Source


class Roster:
    """The roles of one scenario that have been read so far."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._blocks: list[Block] = []
        self._taken = {CONTROL_UNIT: "the control unit"}

    def rows(
        self,
        section: str,
        model: type[EntryT],
        spellings: Iterable[str] = (),
        *,
        gathers: bool = False,
        idle_keys: Collection[str] = (),
    ) -> list[Row[EntryT]]:
        """Reads and validates the entries of `section`, and names their roles.

        `spellings` are the names of resources, which a header may have in another letter case. With `gathers`, one
        `Row` represents a group of similar consecutive rows, so that a long table is read column by column. No column
        is read as one of the `idle_keys`.
        """
        rows = list(self._rows(section, model, list(spellings), gathers, idle_keys))
        self._source.rows[section] = rows
        before = len(self._taken)
        for row in rows:  # names are made last, so that a `count` above the limit is refused quickly
            first = len(self._taken) - before + 1
            self._name(row, row.stems() or [f"{section[:-1]}-{first + i}" for i in range(1 + len(row.alike))])
        return rows

    def account_for_everything(self) -> None:
        """Raises an error for an unused key, and warns of unused columns. Call this after everything has been read."""
        for block in self._blocks:
            block.account_for_everything()

    def _rows(
        self, section: str, model: type[EntryT], spellings: list[str], gathers: bool, idle_keys: Collection[str]
    ) -> Iterator[Row[EntryT]]:
        roles = len(self._taken)
        for index, entry in enumerate(self._source.document[section]):
            block = Block(self._source, f"{section}[{index}]", entry, model, spellings, idle_keys)
            self._blocks.append(block)
            position = 1
            for first, *alike in block.stretches(gathers=gathers):
                row = Row(block, model, *first, position)
                row.alike, position = alike, position + 1 + len(alike)
                if (roles := roles + (row.fields.count or 1) + len(alike)) > MAX_ROLES:
                    raise row.error("count", f"brings the scenario past the limit of {MAX_ROLES:,} agents and servers")
                yield row

    def _name(self, row: Row[Any], stems: list[str]) -> None:
        count, key = row.fields.count, row.entry_key
        row.names = stems if count is None else [f"{stems[0]}-{number}" for number in range(1, count + 1)]
        for i, name in enumerate(row.names):
            if name in self._taken:
                cause = f"duplicate name: {quote(name)} is already taken by {self._taken[name]}"
                raise row.apart(i).error("name", cause)
            self._taken[name] = key
