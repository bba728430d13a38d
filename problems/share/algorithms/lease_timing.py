"""For how long the servers of `safe-price` keep a reservation, and when they keep a fallback free."""

import math
from collections import defaultdict
from fractions import Fraction
from typing import Any

import numpy as np

from apportion.formulas.arrays import Floats

_SPARE_ROUNDS = 2  # one because a role may act at any time within its round, and one for a late timer


class LeaseTiming:
    """Computes how long servers must keep reservations, when each clock may be fast or slow by the fraction `drift`."""

    def __init__(self, lease: int, drift: float) -> None:
        self._lease, self._ratio = lease, (1 + drift) / (1 - drift)

    def hold(self, height: int) -> int:
        """Returns for how many rounds a server must keep a caller's reservation.

        `height` is the number of levels of servers at and beneath the caller, which is 0 for an agent. A caller that is
        a server may grant leases until its own lease ends, so the time grows with each level.
        """
        return math.ceil(self._ratio * (self._lease + (self.hold(height - 1) if height else 0))) + _SPARE_ROUNDS

    def kept_free(self, fallback: Floats, join: float, leave: float, height: int) -> list[tuple[int, Floats]]:
        """Returns the rounds in which servers start and stop reserving an agent's fallback, each with the change.

        They start early enough that every lease granted before then has ended when the agent joins.
        """
        if join > 0 or leave < math.inf:  # a supply that comes and goes cannot be counted on
            fallback = np.maximum(fallback, 0.0)
        if not fallback.any():
            return []
        steps = [(max(math.floor(join / self._ratio) - self.hold(height - 1), 0), fallback)]
        return [*steps, (math.ceil(leave * self._ratio) + _SPARE_ROUNDS, -fallback)] if leave < math.inf else steps


def running_totals(changes: list[tuple[int, str, Floats]]) -> list[list[Any]]:
    """Accumulates changes of the form (round, caller, amounts).

    Returns rows of [round, caller, total] in order of round. The total is the exact sum of that caller's changes up to
    that round.
    """
    sums: defaultdict[str, Any] = defaultdict(int)
    totals = {}
    for at, caller, amounts in sorted(changes, key=lambda change: change[0]):
        sums[caller] = totals[at, caller] = sums[caller] + np.array(list(map(Fraction, amounts.tolist())))
    return [[at, caller, list(map(float, amounts))] for (at, caller), amounts in totals.items()]
