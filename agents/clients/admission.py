"""Decides when the next call may begin. It uses no clock, lock or thread, so a simulation can drive it."""

import enum
import math

from .backoff import Backoff
from .delay_limit import DelayLimit
from .sampling import Call, Sample

_SETBACK = 0.5  # the limit drops by this much for each consecutive failure
_LEAST_SAMPLE_GAP_SECONDS = 0.01  # evaluating a sample takes processor time, so very fast calls are sampled less
_LONGEST_HOLD = 0.5  # the longest that a probe delays a call, in response times
_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2  # its multiples modulo 1 are evenly spread


class Outcome(enum.Enum):
    SUCCEEDED = enum.auto()
    FAILED = enum.auto()
    CANCELLED = enum.auto()
    IGNORED = enum.auto()


SUCCEEDED = Outcome.SUCCEEDED  # an alias for the common case, because Python 3.11 looks up enum members slowly


class Admission:
    """Combines the limit that responds to delay with the backoff that responds to failures."""

    def __init__(
        self, queue_limit: float, least: int = 1, most: float = math.inf, unloaded_seconds: float | None = None
    ) -> None:
        self.delay_limit = DelayLimit(queue_limit, least, most, unloaded_seconds)
        self.backoff = Backoff()
        self.in_flight = 0
        self._least = least
        self._sample = Sample(self.delay_limit.sample_size)
        self._sample_at = self._closed_at = -math.inf
        self._changed_at = 0.0
        self._rounding = 0.0  # varies between calls, so a fractional place is used for that fraction of the time

    def limit(self, now: float) -> float:
        """Returns the limit on calls in flight. A probe may briefly allow fewer."""
        size, probe, ceiling = self.delay_limit.size, self.delay_limit.probe, self.backoff.throttle.ceiling
        if probe and probe.limit > size:
            size = probe.limit
        if ceiling and (most := ceiling.at(now)) < size:
            size = math.floor(most)
        size -= _SETBACK * self.backoff.failures_in_a_row
        return size if size > self._least else self._least

    def opens_at(self, now: float, asked_at: float, waiting: int) -> float:
        """Returns when a call that asked at `asked_at` may begin, or infinity if another call must end first.

        `waiting` is the number of calls that are waiting, including this one.
        """
        backoff, delay_limit = self.backoff, self.delay_limit
        if delay_limit.probe is None and not backoff.failures_in_a_row and backoff.throttle.ceiling is None:
            return backoff.next_at if self.in_flight + 1 <= delay_limit.size + self._rounding else math.inf
        places = int(self.limit(now) + self._rounding)
        if self.in_flight >= places:
            return math.inf
        probe = self.delay_limit.probe
        if probe is None or self.in_flight < max(probe.limit, self._least):
            return self.backoff.next_at
        if self.in_flight + waiting > max(places, self.delay_limit.schedule.usual_size + 1):
            return math.inf
        # Only the probe blocks this call. A probe must not delay a program that is within its limit for long.
        return max(self.backoff.next_at, asked_at + _LONGEST_HOLD * self.backoff.usual_seconds)

    def begin(self, call: Call, now: float) -> None:
        sample = self._sample
        sample.call_seconds += self.in_flight * (now - self._changed_at)
        self._changed_at = call.began_at = now
        self.in_flight += 1
        self.backoff.on_start(now, self.in_flight)
        if self.in_flight > sample.most_in_flight:
            sample.most_in_flight = self.in_flight
        if sample.room and now >= self._sample_at:
            sample.add(call)

    def end(self, call: Call, now: float, outcome: Outcome, retry_after: float | None = None) -> None:
        sample, backoff, seconds = self._sample, self.backoff, now - call.began_at
        sample.call_seconds += self.in_flight * (now - self._changed_at)
        self._changed_at = now
        self.in_flight -= 1
        self._rounding = (self._rounding + _GOLDEN_RATIO) % 1
        if outcome is SUCCEEDED:
            backoff.on_success(now, seconds, self.in_flight)
            sample.replies += 1
            if call.sample:
                call.sample.record(call, seconds)
        else:
            if call.sample:
                call.sample.discard(call)
            sample.replies += seconds > 0.3 * backoff.usual_seconds  # a slow failure also used the backend's time
            # A cancellation counts as a failure only if the call had already taken long, as with a time-out.
            if outcome is Outcome.FAILED or (outcome is Outcome.CANCELLED and seconds > backoff.usual_seconds > 0):
                sample.failures += 1
                backoff.on_failure(now, call.began_at, self.in_flight, retry_after)
        call.sample = None
        if not sample.room and sample.try_to_close(now, backoff.usual_seconds):
            self.delay_limit.on_sample(sample)
            self._sample_at, self._closed_at = self._closed_at + _LEAST_SAMPLE_GAP_SECONDS, now
            self._sample = Sample(self.delay_limit.sample_size)
