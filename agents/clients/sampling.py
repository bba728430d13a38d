"""Samples response times, and tests whether one set of calls waited longer than another.

The mean of a heavy-tailed sample is too noisy for that, and its minimum depends on a single fast reply. So times are
compared by their soft minimum,  M = −θ ln mean(exp(−t/θ)),  where θ is the mean response time. A slow call adds almost
nothing to M however slow it is, and a wait that is added to every call raises M by exactly that wait.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

SHORTEST_SECONDS = 1e-6  # replaces a time that is too short for the clock to measure
_LEAST_DIFFERENCE = 0.015  # as a fraction of the response time
_PATIENCE = 1.25  # how long a full sample waits for its last calls, in mean response times


class Call:
    """One request, from the moment that it gets its place."""

    __slots__ = ("began_at", "number", "reported_wait", "sample")

    def __init__(self) -> None:
        self.began_at = 0.0
        self.number = 0  # its position in its sample
        self.reported_wait: float | None = None
        self.sample: Sample | None = None


class Estimate(NamedTuple):
    """An estimate from a number of `calls`. `value` and the per-call `spread` are fractions of the response time."""

    value: float
    spread: float
    calls: float

    @property
    def error(self) -> float:
        return self.spread / math.sqrt(self.calls)

    @property
    def sign(self) -> int:
        """The sign of the value, or 0 if noise could explain it."""
        if abs(self.value) <= _LEAST_DIFFERENCE + 2.5 * self.error:
            return 0
        return 1 if self.value > 0 else -1


def mean_of(times: Sequence[float]) -> float:
    return max(sum(times) / len(times), SHORTEST_SECONDS)


def soft_minimum(times: Sequence[float], mean_seconds: float) -> Estimate:
    least, count = min(times), len(times)
    weights = [math.exp((least - seconds) / mean_seconds) for seconds in times]
    mean = sum(weights) / count
    deviation = math.dist(weights, [mean] * count) / math.sqrt(max(1, count - 1))
    return Estimate(least / mean_seconds - math.log(mean), deviation / mean, count)


def excess(times: Sequence[float], reference: Sequence[float], mean_seconds: float) -> Estimate:
    """Estimates how much longer `times` waited than `reference`.

    The noise is taken from the reference only, because varying waits in `times` are not noise.
    """
    first, second = soft_minimum(times, mean_seconds), soft_minimum(reference, mean_seconds)
    return Estimate(first.value - second.value, second.spread, 1 / (1 / first.calls + 1 / second.calls))


def fast_call_sign(times: Sequence[float], reference: Sequence[float], mean_seconds: float) -> int:
    """Returns 1 if `times` has clearly fewer fast calls than `reference`, -1 if clearly more, and otherwise 0.

    When some calls are far faster than the mean, this detects waits that are too short to move the soft minimum.
    """
    fast = min(sorted(each)[len(each) // 4] for each in (times, reference)) * 1.1 + 0.015 * mean_seconds
    first, second = (sum(seconds <= fast for seconds in each) for each in (times, reference))
    share = (first + second) / (len(times) + len(reference))
    error = math.sqrt(share * (1 - share) * (1 / len(times) + 1 / len(reference)))
    lack = second / len(reference) - first / len(times)
    return (lack > 2.7 * error) - (lack < -2.7 * error)


class Sample:
    """The response times of the next `size` calls to begin. Taking the next to end would favour fast calls."""

    def __init__(self, size: int) -> None:
        self.room = size
        self.times: list[float] = []
        self.reported: list[tuple[float, float]] = []  # each wait that the backend reported, with that call's time
        self.most_in_flight = 0
        self.call_seconds = 0.0  # the integral of the calls in flight, whether sampled or not
        self.replies = self.failures = 0
        self._open: dict[Call, int | None] = {}  # for each call in flight, the position of its estimate in `times`
        self.overtaken = 0  # calls that ended well after a later one, which queueing in order cannot cause
        self._added = 0
        self._last_began_at = 0.0
        self._leader, self._leader_ended_at = 0, 0.0  # of the calls that have ended, the one that began last

    @property
    def mean_seconds(self) -> float:
        """The mean response time by Little's law, which also counts the calls that have not ended."""
        return max(self.call_seconds / max(1, self.replies), SHORTEST_SECONDS)

    def add(self, call: Call) -> None:
        self._added += 1
        call.sample, call.number = self, self._added
        self.room -= 1
        self._open[call] = None
        self._last_began_at = call.began_at

    def record(self, call: Call, seconds: float) -> None:
        if call.number > self._leader:
            self._leader, self._leader_ended_at = call.number, call.began_at + seconds
        elif call.began_at + 0.8 * seconds > self._leader_ended_at:
            self.overtaken += 1
        if (guess := self._open.pop(call)) is not None:
            self.times[guess] = seconds
            return
        self.times.append(seconds)
        if call.reported_wait is not None:
            self.reported.append((min(call.reported_wait, seconds), seconds))

    def discard(self, call: Call) -> None:
        """Drops a call whose time says nothing about the queue, and makes room for another."""
        del self._open[call]
        self.room += 1

    def try_to_close(self, now: float, usual_seconds: float) -> bool:
        """Closes the sample if it has waited long enough for its calls, and returns whether it did.

        Until it ends, a call that is still in flight is assumed to last one more mean response time.
        """
        seconds = max(self.mean_seconds, usual_seconds)
        if self._open:
            patience = _PATIENCE if 4 * len(self._open) <= len(self.times) else 4 * _PATIENCE
            if not self.times or now - self._last_began_at <= patience * seconds:
                return False
        for call in self._open:
            self._open[call] = len(self.times)
            self.times.append(now - call.began_at + seconds)
        return True

    def excess_over(self, times: Sequence[float]) -> Estimate:
        return excess(self.times, times, self.mean_seconds)


def times_of(samples: Iterable[Sample]) -> list[float]:
    return [seconds for sample in samples for seconds in sample.times]
