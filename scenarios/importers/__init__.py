"""Importers: each turns a file in another format into an ordinary scenario."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

from apportion.inputs.errors import InputError
from apportion.protocol.text import quote, suggest

from .charging import import_charging
from .graphml import import_graphml
from .imported import Imported, flag
from .matpower import import_matpower

__all__: list[str] = []

IMPORTERS: dict[str, Callable[..., Imported]] = {
    "matpower": import_matpower,
    "graphml": import_graphml,
    "charging": import_charging,
}


def import_file(file_format: str, path: Path, **options: Any) -> Imported:
    """Runs the importer for `file_format` with `options` as keyword arguments. None and False mean not given."""
    if file_format not in IMPORTERS:
        raise InputError(f"no format is named {quote(file_format)}. {suggest(file_format, IMPORTERS)}")
    importer = IMPORTERS[file_format]
    given = {name: value for name, value in options.items() if value is not None and value is not False}
    for name in sorted(given.keys() - inspect.signature(importer).parameters.keys()):
        raise InputError(f"{flag(name)} does not apply to {file_format}")
    return importer(path, **given)
