"""Imports each public name of a package on first use, so that a program loads only the modules that it needs."""

import importlib
from collections.abc import Callable
from typing import Any


def lazily(package: str, modules: dict[str, str]) -> Callable[[str], Any]:
    """Returns a `__getattr__` for the package. `modules` maps each module to its names, separated by spaces."""
    homes = {name: module for module, names in modules.items() for name in names.split()}

    def find(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(importlib.import_module(homes[name], package), name)

    return find
