"""Reads the small TOML files that configure a role's process, allowing for different encodings and line endings."""

import codecs
import contextlib
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def evident_encoding(data: bytes) -> str | None:
    """Returns the encoding that a byte-order mark shows, or UTF-16 if the zero bytes suggest it, or else None."""
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    even, odd = data[0:4096:2].count(0), data[1:4096:2].count(0)
    if max(even, odd) > 4 * min(even, odd) and max(even, odd) > len(data[:4096]) // 16:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def unify_line_ends(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def parse_toml(data: bytes) -> dict[str, Any]:
    return tomllib.loads(unify_line_ends(data.decode(evident_encoding(data) or "utf-8")))


@contextlib.contextmanager
def reading(path: Path, what: str) -> Iterator[dict[str, Any]]:
    """Yields the parsed file. An error in reading it, or in the block that uses its data, becomes a `ValueError`."""
    try:
        yield parse_toml(path.read_bytes())
    except OSError as error:
        raise ValueError(f"{path}: cannot be read: {error.strerror}") from None
    except (KeyError, ValueError, TypeError, AttributeError, RecursionError) as error:
        cause = f"the key {error} is missing" if isinstance(error, KeyError) else str(error)
        raise ValueError(f"{path}: is not {what}: {cause}") from None
