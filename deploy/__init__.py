"""Runs scenarios, on a cluster of processes or in the simulator.

>>> from apportion.deploy import load, run
>>> run(load("cloud"), sim=True).error < 0.05
True
"""

from typing import TYPE_CHECKING

from apportion.protocol.exports import lazily

if TYPE_CHECKING:
    from apportion.inputs.errors import InputError
    from apportion.scenarios.scenario import Scenario

    from .api import RunError, load, run, solve
    from .result import Result

__all__ = ["InputError", "Result", "RunError", "Scenario", "load", "run", "solve"]

__getattr__ = lazily(__name__, {".api": "InputError Result RunError Scenario load run solve"})
