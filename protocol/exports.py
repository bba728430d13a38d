"""A package's public names, each loaded when it is first asked for, so that a program pays only for what it uses."""

import importlib
from collections.abc import Callable
from typing import Any


def lazily(package: str, modules: dict[str, str]) -> Callable[[str], Any]:
    """A package's `__getattr__`. `modules` gives the names that each module provides, with spaces between them."""
    homes = {name: module for module, names in modules.items() for name in names.split()}

    def find(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(importlib.import_module(homes[name], package), name)

    return find
