"""Importers: each turns a file in another format into an ordinary scenario."""

from collections.abc import Callable
from pathlib import Path

from .imported import Imported
from .matpower import import_matpower

__all__: list[str] = []

IMPORTERS: dict[str, Callable[[Path], Imported]] = {"matpower": import_matpower}
