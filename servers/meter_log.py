"""What a meter tells the observer about the totals that it heard."""

import math
import struct
from collections.abc import Iterator

from ..protocol.role import SAMPLE, Effects, Report
from ..protocol.trace import TOTALS, Trace


class MeterLog:
    """A sample holds five lists with a figure for each resource.

    They are the last total, the mean, the peak, the rounds overdrawn, and the peak since the sample before.
    """

    def __init__(self, capacity: list[float], totals_every: int) -> None:
        self._capacity, self._totals_every = capacity, totals_every
        self._rounds, self._last_round = 0, 0
        self._totals, self._sum, self._overdrawn = ([0.0] * len(capacity) for _ in range(3))
        self._peak, self._recent_peak = ([-math.inf] * len(capacity) for _ in range(2))
        self._trace = Trace(TOTALS)
        self._to_bytes = struct.Struct(f"<{len(capacity)}d").pack

    def add(self, round_number: int, totals: list[float]) -> Effects:
        self._rounds, self._last_round, self._totals = self._rounds + 1, round_number, totals
        for j, total in enumerate(totals):
            self._sum[j] += total
            if total > self._recent_peak[j]:
                self._recent_peak[j] = total
            self._overdrawn[j] += total > self._capacity[j]
        if round_number % self._totals_every == 0 and self._trace.add(round_number, self._to_bytes(*totals)):
            return self._trace.report(round_number)
        return ()

    def sample(self) -> Report:
        """Also begins the stretch of the next sample."""
        report = self._figures()
        self._peak, self._recent_peak = report.values[2], [-math.inf] * len(self._capacity)
        return report

    def everything(self) -> Iterator[Report]:
        """All that the observer has not been told yet."""
        if self._rounds:
            yield self._figures()
            yield from self._trace.report(self._last_round)

    def _figures(self) -> Report:
        means = [total / self._rounds for total in self._sum]
        peak, recent = (list(map(max, peak, self._recent_peak)) for peak in (self._peak, self._totals))
        return Report(SAMPLE, self._last_round, (self._totals, means, peak, list(self._overdrawn), recent))
