"""Runs scenarios, on a cluster of processes or in the simulator.

>>> from apportion.deploy import load, run
>>> run(load("cloud"), sim=True).error < 0.05
True
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .api import InputError, Result, RunError, Scenario, load, run, solve

__all__ = ["InputError", "Result", "RunError", "Scenario", "load", "run", "solve"]


def __getattr__(name: str) -> Any:
    # A role's process imports this package too, and must not load the scenario and solver libraries.
    if name in __all__:
        return getattr(importlib.import_module(".api", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
