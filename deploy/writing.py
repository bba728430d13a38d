"""Writes files so that each appears complete or not at all, and no existing file is overwritten."""

import csv
import errno
import io
import itertools
import math
import os
import re
import secrets
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from apportion.inputs.errors import InputError
from apportion.report.spreadsheet import FORMULA_STARTS, as_text

if TYPE_CHECKING:
    from apportion.problems.scoring.scorer import Sheet

_FORMULA_LINE = re.compile(f"(?m)^ *[{re.escape(''.join(FORMULA_STARTS))}]")
_CHUNK_ROWS = 10_000

PRIVATE = 0o600


def write_new(path: Path, chunks: Iterable[bytes], *, mode: int = 0o666) -> None:
    draft = path.with_name(f".{secrets.token_hex(8)}.part")
    try:
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            file.writelines(chunks)
        if os.path.lexists(path):
            raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST), str(path))
        draft.rename(path)
    finally:
        draft.unlink(missing_ok=True)


def write_for_user(files: Mapping[Path, bytes]) -> None:
    """Writes the files, unless any exists with other content. A file that has the same content is left alone."""
    try:
        for path, content in files.items():
            if os.path.lexists(path) and not (path.is_file() and path.read_bytes() == content):
                raise InputError(f"{path}: already exists, and is never overwritten. Move it, or choose another place")
        for path, content in files.items():
            if not path.exists():
                path.parent.mkdir(parents=True, exist_ok=True)
                write_new(path, [content])
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def file_name(name: str, suffix: str, taken: set[str]) -> str:
    """Returns a safe file name that differs from those in `taken`, ignoring letter case, and adds it to them."""
    stem = re.sub(r"[^\w.-]+", "-", name).strip(".-")[:50] or "unnamed"
    candidates = (stem + (f"-{number}" if number > 1 else "") + suffix for number in itertools.count(1))
    chosen = next(candidate for candidate in candidates if candidate.casefold() not in taken)
    taken.add(chosen.casefold())
    return chosen


def csv_chunks(sheet: "Sheet") -> Iterator[bytes]:
    rows, chunk = iter(sheet.rows), [sheet.header]
    while chunk:
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(zip(*map(_cells, zip(*chunk, strict=True)), strict=True))
        yield text.getvalue().encode()
        chunk = list(itertools.islice(rows, _CHUNK_ROWS))


def _cells(column: tuple[Any, ...]) -> Iterable[Any]:
    """Returns a column's cells as they are written. Checking a whole column is faster, and most need no change."""
    types = set(map(type, column))
    if types <= {int, float} and math.isfinite(sum(column)):
        return column
    if types == {str} and not _FORMULA_LINE.search("\n".join(column)):
        return column
    return map(_cell, column)


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return as_text(value)
    return (float(value) if math.isfinite(value) else None) if isinstance(value, float) else value
