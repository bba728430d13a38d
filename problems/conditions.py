"""The conditions of a run, and how often its roles report to the observer."""

import math
from dataclasses import dataclass
from typing import Any

from apportion.protocol.roles.clocks import Clock

SAMPLES = 500
"""How many times in a run a role reports its state."""


@dataclass(frozen=True, kw_only=True)
class Conditions:
    """The settings of a run other than the problem, the algorithm and the faults."""

    seed: int
    length: float  # rounds, or model time
    clock: Clock
    patience_seconds: float
    prompt: bool = True  # False if faults lose, repeat or delay messages, or make clocks drift

    @property
    def timed_settings(self) -> dict[str, Any]:
        """The settings of a role that runs on model time from the start of the run to its end."""
        return {"seed": self.seed, "until": self.length, "sample_every": self.length / SAMPLES}


def thinning(excess: float) -> int:
    """Returns the factor by which roles should report less often, if the observer would get `excess` times too much.

    The factor is rounded up to a power of 2, so that a process cannot infer the number of agents from it.
    """
    return 1 << (max(math.ceil(excess), 1) - 1).bit_length()
