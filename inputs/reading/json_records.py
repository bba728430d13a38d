"""Splits JSON into a header and records.

The JSON may be a list of objects, an object that holds such a list, or one of these on each line.

A truncated file, such as a download from ACN-Data, yields its complete records. A record is complete only if its
closing brace is present, so a truncated number is never read. Invalid JSON anywhere but at the very end is an error.
"""

import json
import re
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Any

from apportion.inputs.errors import InputError
from apportion.inputs.limits import MAX_CELLS, MAX_COLUMNS, MAX_ROWS
from apportion.protocol.text import quote

from .formats import AROUND_JSON
from .numbers import Exact
from .records import SAMPLE_ROWS, Record, is_expected, trim

_BETWEEN = re.compile(rf"{AROUND_JSON}[,:]?{AROUND_JSON}")
# A truncated token, or closing brackets that were added by hand.
_LAST_TOKEN = re.compile(r"[\w.+\\-]{0,8}\s*+\Z|,?\s*+\]\s*+\}?\s*+\Z")


def _number(text: str) -> Exact:
    return Exact.of(float(text), text.removesuffix(".0"))


_decode = json.JSONDecoder(parse_int=_number, parse_float=_number, parse_constant=str).raw_decode


def split_json(text: str, path: Path, expected: Collection[str], warn: Callable[[str], None]) -> list[Record]:
    """Returns the header as record 0, followed by the records numbered from 1."""
    if text.count("{") + text.count("[") > MAX_ROWS or text.count(",") > MAX_CELLS:
        raise InputError(f"{path}: has more than the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells")
    try:
        rows = [dict(_cells(each)) for each in _read(text, path, expected, warn)]
    except RecursionError:
        raise InputError(f"{path}: is JSON that is nested too deeply to be a list of records") from None
    headers = list(dict.fromkeys(key for row in rows for key in row))
    if not headers:
        raise InputError(f'{path}: is JSON, but has no complete record. Give a list of objects, such as [{{"a": 1}}]')
    if len(headers) > MAX_COLUMNS or len(headers) * len(rows) > MAX_CELLS:
        raise InputError(f"{path}: has more than the limit of {MAX_COLUMNS:,} columns or {MAX_CELLS:,} cells")
    records = ((number, [row.get(header, "") for header in headers]) for number, row in enumerate(rows, start=1))
    return [(0, headers), *(record for record in records if any(record[1]))]


def _read(text: str, path: Path, expected: Collection[str], warn: Callable[[str], None]) -> list[dict[str, Any]]:
    records: list[dict[str, Any]] = []
    position = _skip(text, 0)
    while position < len(text):
        try:
            value, end = _decode(text, position)
        except json.JSONDecodeError as error:
            if not (error.msg.startswith("Unterminated string") or _LAST_TOKEN.match(text, error.pos)):
                cause = f"is not valid JSON at {quote(text[error.pos : error.pos + 30])}. Fix it, or fetch it again"
                raise InputError(f"{path}: line {error.lineno}, character {error.colno}: {cause}") from None
            value = _whole_part(text, position)
            inner = _inner_list(value, expected) if isinstance(value, dict) else value
            records += [each for each in _records(inner, expected) if _fit(each, expected)]
            advice = "Later ones may be missing. To have them all, fetch the file again"
            warn(f"{path}: the JSON breaks off after record {len(records):,}. {advice}.")
            break
        records += _records(value, expected)
        position = _skip(text, end)
    return records


def _skip(text: str, position: int) -> int:
    return found.end() if (found := _BETWEEN.match(text, position)) else position


def _whole_part(text: str, position: int) -> Any:
    """Returns the complete items of a truncated list or object. An object also keeps that part of its last value."""
    opening = text[position : position + 1]
    if opening not in ("[", "{"):
        return None
    items, position = [], position + 1
    try:
        while True:
            item, position = _decode(text, position := _skip(text, position))
            items.append(item)
    except json.JSONDecodeError:
        if opening == "[":
            return items
    if len(items) % 2:
        items.append(_whole_part(text, position))
    return dict(zip(map(str, items[::2]), items[1::2], strict=True))


def _fit(record: dict[str, Any], expected: Collection[str]) -> int:
    return sum(is_expected(key, expected) for key in record)


def _inner_list(value: dict[str, Any], expected: Collection[str]) -> list[Any] | None:
    """Returns the list of records inside an object, or None if the object looks more like a record itself."""

    def fit(items: list[Any]) -> int:
        return max((_fit(item, expected) for item in items[:SAMPLE_ROWS] if isinstance(item, dict)), default=-1)

    if isinstance(value.get("_items"), list):
        return list(value["_items"])
    levels = [value, *(each for each in value.values() if isinstance(each, dict))]
    best = max((each for level in levels for each in level.values() if isinstance(each, list)), key=fit, default=[])
    return best if best and fit(best) >= _fit(value, expected) else None


def _records(value: Any, expected: Collection[str]) -> list[dict[str, Any]]:
    """Returns the records in a value. A list may hold records, or the pages of a paginated download."""
    if isinstance(value, dict) and (inner := _inner_list(value, expected)) is not None:
        value = inner
    if isinstance(value, list):
        is_paged = any(isinstance(each, dict) and "_items" in each for each in value[:1])
        pages = (each for page in value for each in _records(page, expected))
        return list(pages) if is_paged else [each for each in value if isinstance(each, dict)]
    return [value] if isinstance(value, dict) else []


def _cells(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """Flattens a record into headers and cells, leaving out lists.

    A nested key is joined to its parent's with a dot. A key such as MongoDB's $date takes the parent's name.
    """
    for key, value in record.items():
        name = prefix.removesuffix(".") if prefix and key.startswith("$") else prefix + key
        if isinstance(value, dict):
            yield from _cells(value, f"{name}.")
        elif not isinstance(value, list):
            yield name, value if type(value) is Exact else "" if value is None else trim(str(value))
