"""What a meter tells the observer about the totals that it heard.

A round only adds its totals to a list. The figures are worked out from many at once, which costs far less.
"""

from collections.abc import Iterator

import numpy as np

from apportion.formulas.arrays import to_bytes
from apportion.protocol.roles.role import SAMPLE, Report
from apportion.protocol.roles.trace import TOTALS, trace_report

_MOST_PENDING = 2048  # rounds


class MeterLog:
    """A sample holds lists with a figure for each resource: the last total, and the peak since the sample before.

    One that may be the meter's last also holds the mean, the peak and the rounds overdrawn, since the meter began.
    """

    def __init__(self, capacity: list[float], totals_every: int) -> None:
        self._capacity, self._totals_every = np.array(capacity), totals_every
        self._pending: list[float] = []  # the totals of the rounds since the last trace, back to back
        self._recent: list[float] = []  # since the last sample, or in place of the older ones their peak
        self._last: list[float] = []
        self._rounds, self._last_round = 0, 0
        self._sum, self._overdrawn = np.zeros((2, len(capacity)))
        self._peak = np.full(len(capacity), -np.inf)

    def add(self, round_number: int, totals: list[float]) -> bool:
        """Returns whether so much has been added that it is time for `trace`."""
        self._last_round, self._last = round_number, totals
        self._pending += totals
        self._recent += totals
        return len(self._pending) > _MOST_PENDING * len(totals)

    def sample(self) -> Report:
        """Also begins the stretch of the next sample."""
        peak, self._recent = self._recent_peak(), []
        return Report(SAMPLE, self._last_round, (self._last, peak))

    def trace(self) -> Report:
        """The totals that have not been reported, or those of every `totals_every` rounds."""
        totals = np.array(self._pending).reshape(-1, len(self._capacity))
        self._pending, self._recent = [], self._recent_peak() if self._recent else []
        self._rounds += len(totals)
        self._sum = np.vstack([self._sum, totals]).cumsum(axis=0)[-1]  # in order, so the same however it is cut up
        self._peak = np.maximum(self._peak, totals.max(axis=0, initial=-np.inf))
        self._overdrawn += (totals > self._capacity).sum(axis=0)
        first, every = self._last_round + 1 - len(totals), self._totals_every
        rounds = range(first + -first % every, self._last_round + 1, every)
        return trace_report(TOTALS, self._last_round, rounds, to_bytes(totals[-first % every :: every]))

    def everything(self) -> Iterator[Report]:
        """All that the observer has not been told yet."""
        if self._last:
            yield self.trace()
            figures = (self._sum / self._rounds).tolist(), self._peak.tolist(), self._overdrawn.tolist()
            yield Report(SAMPLE, self._last_round, (self._last, self._recent_peak(), *figures))

    def _recent_peak(self) -> list[float]:
        return [max([last, *self._recent[j :: len(self._last)]]) for j, last in enumerate(self._last)]
