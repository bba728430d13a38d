"""For how long the servers of `safe-price` keep a reservation, and when they keep a fallback free."""

import math
from collections import defaultdict
from fractions import Fraction
from typing import Any

import numpy as np

from apportion.formulas.arrays import Floats

_SPARE_ROUNDS = 2  # one as a turn falls anywhere in its round, and one for a timer that is late


class LeaseTiming:
    """How long things must be kept, when each clock may run fast or slow by the part `drift`."""

    def __init__(self, lease: int, drift: float) -> None:
        self._lease, self._ratio = lease, (1 + drift) / (1 - drift)

    def hold(self, height: int) -> int:
        """For a caller with so many levels of servers in and beneath it. It may lend until its own lease ends."""
        return math.ceil(self._ratio * (self._lease + (self.hold(height - 1) if height else 0))) + _SPARE_ROUNDS

    def kept_free(self, fallback: Floats, join: float, leave: float, height: int) -> list[tuple[int, Floats]]:
        """The rounds in which the servers begin and cease to keep an agent's fallback free, each with the change.

        They begin so early that every lease which they gave before has ended when the agent comes.
        """
        if join > 0 or leave < math.inf:  # a supply that comes and goes cannot be counted on
            fallback = np.maximum(fallback, 0.0)
        if not fallback.any():
            return []
        steps = [(max(math.floor(join / self._ratio) - self.hold(height - 1), 0), fallback)]
        return [*steps, (math.ceil(leave * self._ratio) + _SPARE_ROUNDS, -fallback)] if leave < math.inf else steps


def running_totals(changes: list[tuple[int, str, Floats]]) -> list[list[Any]]:
    """In order: a round, a caller, and the exact sum of that caller's changes until then."""
    sums: defaultdict[str, Any] = defaultdict(int)
    totals = {}
    for at, caller, amounts in sorted(changes, key=lambda change: change[0]):
        sums[caller] = totals[at, caller] = sums[caller] + np.array(list(map(Fraction, amounts.tolist())))
    return [[at, caller, list(map(float, amounts))] for (at, caller), amounts in totals.items()]
