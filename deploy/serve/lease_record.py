"""Saves the length of a service's leases and the fallbacks that it granted, for use after a restart."""

import os
from collections.abc import Callable
from pathlib import Path

import msgspec

from apportion.inputs.errors import InputError
from apportion.servers.share.served.fallbacks import FallbackRecord

_FILE = "leases.json"


class _Content(msgspec.Struct):
    hold_seconds: float = 0.0
    resources: dict[str, list[str]] = {}  # by top server
    fallbacks: dict[str, dict[str, FallbackRecord]] = {}  # by top server, and by the program's name in hexadecimal


class LeaseRecord:
    """The file `leases.json`. It is replaced atomically, and reaches the disk before what it records is granted."""

    def __init__(self, out: Path, resources: dict[str, list[str]], log: Callable[[str, str], None]) -> None:
        self._path, self._log = out / _FILE, log
        try:
            earlier = msgspec.json.decode(self._path.read_bytes(), type=_Content)
        except FileNotFoundError:
            earlier = _Content()
        except (OSError, ValueError) as error:
            advice = "Remove it once no program is cut off"
            raise InputError(
                f"{self._path}: is not a record of leases, as serve writes it: {error}. {advice}"
            ) from None
        same = {
            top: each for top, each in earlier.fallbacks.items() if earlier.resources.get(top) == resources.get(top)
        }
        self._content = _Content(earlier.hold_seconds, resources, same)

    @property
    def hold_seconds(self) -> float:
        """The time within which every lease that has been granted expires."""
        return self._content.hold_seconds

    def fallbacks(self, top: str) -> dict[str, FallbackRecord]:
        saved = self._content.fallbacks.get(top, {})
        return {bytes.fromhex(name).decode(errors="surrogateescape"): each for name, each in saved.items()}

    def save_hold(self, seconds: float) -> bool:
        self._content.hold_seconds = seconds
        return self._save()

    def save_fallbacks(self, top: str, records: dict[str, FallbackRecord]) -> bool:
        named = {name.encode(errors="surrogateescape").hex(): each for name, each in records.items()}
        self._content.fallbacks[top] = named
        return self._save()

    def _save(self) -> bool:
        try:
            replace_file(self._path, msgspec.json.encode(self._content))
        except OSError as error:
            self._log("record", f"{self._path}: cannot be written: {error.strerror}")
            return False
        return True


def replace_file(path: Path, content: bytes) -> None:
    """Replaces a file atomically, so that a reader sees the old content or the new, even after a crash."""
    draft = path.with_name(f".{path.name}.part")
    with draft.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
