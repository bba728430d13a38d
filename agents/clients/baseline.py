"""Estimates a backend's unloaded time from a client that never sees it unloaded.

The least time seen will not do: one lucky reply sets it, and a late joiner takes the standing queue for it. So now and
then the client probes, with one request at a time. That drains the queue only if all clients do it at once, so probes
begin at multiples of a period on the time of day, which the clients share without talking.
"""

import math
import statistics
from collections import deque

_SHORTEST_PERIOD_SECONDS = 4.0  # periods double from here, so longer ones fall on the shorter ones
_TRIPS_PER_PERIOD = 50
_TRIPS_BEFORE_FIRST = 12  # fewer, as the estimate then still holds the standing queue
_DRAINING, _MEASURED, _LINGERING = 2, 4, 1  # a probe's requests; the last keeps the queue empty for slower clients
_REMEMBERED_PROBES = 4
_FIRST_REPLIES = 9
_LUCKY = 0.25  # of the median


class Baseline:
    """The current estimate of a backend's response time with no queue, and when to measure it again."""

    def __init__(self) -> None:
        self.seconds = math.inf
        self.is_probed = False
        self._recent: list[float] = []
        self._probes: deque[float] = deque(maxlen=_REMEMBERED_PROBES)
        self._probe: list[float] = []

    def guess(self, seconds: float) -> None:
        """Until the first probe it is the least typical time of any few replies in a row."""
        self._recent.append(seconds)
        if len(self._recent) == _FIRST_REPLIES:
            self.seconds = min(self.seconds, _typical(self._recent))
            self._recent.clear()

    def seconds_to_probe(self, time_of_day: float) -> float:
        trips = _TRIPS_PER_PERIOD if self.is_probed else _TRIPS_BEFORE_FIRST
        period = _SHORTEST_PERIOD_SECONDS
        while period < trips * self.seconds < math.inf:
            period *= 2
        return period - time_of_day % period

    def measure(self, seconds: float) -> bool:
        """One reply of a probe. True when that has had enough."""
        self._probe.append(seconds)
        return len(self._probe) >= _DRAINING + _MEASURED + _LINGERING

    def end_probe(self) -> None:
        """The lower median of the last few is safe from one that others disturbed, and follows a lasting change."""
        if measured := self._probe[_DRAINING : _DRAINING + _MEASURED]:
            self._probes.append(_typical(measured))
            self.seconds, self.is_probed = statistics.median_low(self._probes), True
        self._probe = []


def _typical(times: list[float]) -> float:
    least = _LUCKY * statistics.median(times)
    return statistics.fmean(seconds for seconds in times if seconds >= least)
