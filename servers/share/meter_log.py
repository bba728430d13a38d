"""Builds the reports in which a meter tells the observer the totals that it measured.

Each round only appends its totals to a list. The figures are computed for many rounds at once, which is much faster.
"""

from collections.abc import Iterator

import numpy as np

from apportion.formulas.arrays import to_bytes
from apportion.protocol.roles.role import SAMPLE, Report
from apportion.protocol.roles.trace import TOTALS, trace_report

_MOST_PENDING = 2048  # rounds


class MeterLog:
    """Collects one meter's samples and traces.

    A sample holds two lists with a value for each resource: the last total, and the peak since the previous sample. A
    sample that may be the meter's last also holds the mean, the peak and the number of rounds overdrawn, all counted
    since the meter started.
    """

    def __init__(self, capacity: list[float], totals_every: int) -> None:
        self._capacity, self._totals_every = np.array(capacity), totals_every
        self._pending: list[float] = []  # the totals of the rounds since the last trace, concatenated
        self._recent: list[float] = []  # the totals since the last sample; `trace` replaces them with their peak
        self._last: list[float] = []
        self._rounds, self._last_round = 0, 0
        self._sum, self._overdrawn = np.zeros((2, len(capacity)))
        self._peak = np.full(len(capacity), -np.inf)

    def add(self, round_number: int, totals: list[float]) -> bool:
        """Records a round's totals. Returns whether so many are pending that `trace` should be called."""
        self._last_round, self._last = round_number, totals
        self._pending += totals
        self._recent += totals
        return len(self._pending) > _MOST_PENDING * len(totals)

    def sample(self) -> Report:
        """Returns a sample, and resets the peak for the next one."""
        peak, self._recent = self._recent_peak(), []
        return Report(SAMPLE, self._last_round, (self._last, peak))

    def trace(self) -> Report:
        """Returns a report of the pending totals, keeping only one round in every `totals_every`."""
        totals = np.array(self._pending).reshape(-1, len(self._capacity))
        self._pending, self._recent = [], self._recent_peak() if self._recent else []
        self._rounds += len(totals)
        # Added in order, so that the sum does not depend on how the rounds were batched.
        self._sum = np.vstack([self._sum, totals]).cumsum(axis=0)[-1]
        self._peak = np.maximum(self._peak, totals.max(axis=0, initial=-np.inf))
        self._overdrawn += (totals > self._capacity).sum(axis=0)
        first, every = self._last_round + 1 - len(totals), self._totals_every
        rounds = range(first + -first % every, self._last_round + 1, every)
        return trace_report(TOTALS, self._last_round, rounds, to_bytes(totals[-first % every :: every]))

    def everything(self) -> Iterator[Report]:
        """Yields reports of everything that the observer has not been sent yet."""
        if self._last:
            yield self.trace()
            figures = (self._sum / self._rounds).tolist(), self._peak.tolist(), self._overdrawn.tolist()
            yield Report(SAMPLE, self._last_round, (self._last, self._recent_peak(), *figures))

    def _recent_peak(self) -> list[float]:
        totals, width = self._recent or self._last, len(self._last)
        return [max(totals[j::width]) for j in range(width)]
