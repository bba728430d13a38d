"""A served scenario, which is read again when its file changes."""

import contextlib
from pathlib import Path
from typing import Any

from apportion.scenarios.catalog import open_scenario
from apportion.scenarios.overrides import override
from apportion.scenarios.quota import QuotaPlan, read_quota


class ScenarioFile:
    """The scenario's file. The `changes` from `--set` are applied each time that it is read."""

    def __init__(self, scenario: str, changes: dict[str, Any]) -> None:
        self.label, self._changes = scenario, changes
        self._path = Path(scenario)
        self._read_stamp = self._seen_stamp = self._stamp()

    def read(self) -> tuple[QuotaPlan, list[str]]:
        """Returns the quota and its warnings. Raises `InputError` if the file is not valid."""
        self._read_stamp = self._stamp()
        source = open_scenario(self.label)
        if source.path != self._path:
            self._path = source.path
            self._read_stamp = self._stamp()
        for key, value in self._changes.items():
            override(source, key, value)
        return read_quota(source), source.warnings

    def has_changed(self) -> bool:
        """Returns whether the file has changed and then stayed the same for two calls, so it is not half written."""
        before, self._seen_stamp = self._seen_stamp, self._stamp()
        return before == self._seen_stamp != self._read_stamp

    def _stamp(self) -> tuple[int, ...]:
        with contextlib.suppress(OSError, ValueError):
            status = self._path.stat()
            return status.st_ino, status.st_mtime_ns, status.st_size
        return ()
