"""The conditions of a run, and how often its roles report to the observer."""

import math
from dataclasses import dataclass
from typing import Any

from apportion.protocol.roles.clocks import Clock

SAMPLES = 500
"""How often in a run a role reports its state."""


@dataclass(frozen=True, kw_only=True)
class Conditions:
    """All that shapes a run, apart from the problem, the algorithm and the faults."""

    seed: int
    length: float  # rounds, or model time
    clock: Clock
    patience_seconds: float
    prompt: bool = True  # no fault holds messages up on purpose

    @property
    def timed_settings(self) -> dict[str, Any]:
        """For a role that runs on model time from the start of the run to its end."""
        return {"seed": self.seed, "until": self.length, "sample_every": self.length / SAMPLES}


def thinning(excess: float) -> int:
    """How many times less often to report, where the observer would get `excess` times too much.

    A power of 2, so that it does not tell a process the number of agents.
    """
    return 1 << (max(math.ceil(excess), 1) - 1).bit_length()
