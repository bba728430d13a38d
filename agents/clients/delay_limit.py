"""Sizes the limit on calls in flight so that a set number of them wait in the backend's queue."""

import math

from .baseline import Baseline, Cause, Finding
from .probe import Probe, ProbeSchedule
from .sampling import SHORTEST_SECONDS, Estimate, Sample, fast_call_sign, mean_of, soft_minimum

_GAIN, _EMERGENCY_GAIN = 0.5, 0.9
_LEAST_MARGIN = 0.03
_WANTED_ERROR = 0.06  # a sample's target standard error, as a fraction of the response time
_MOST_CALLS_NEEDED = 96
_SEEN_PART_OF_WAITS = 0.7  # widely spread calls cause varying waits, which a soft minimum understates


class DelayLimit:
    """The rule of `delay-window`, applied once for each sample of calls and with a margin for noise.

    After each sample:  W ← W + γ(max(κ, We) + Wm − Wτ/T),  where Wτ/T is the number that wait, by Little's law.
    W is `size`, κ is `queue_limit` and γ is 0.5. T is the mean response time, and τ is the part of it spent waiting.
    e is the possible error of τ/T, and m is a margin of 3%. So when delay is a poor signal, the backend is kept busy.

    W grows only while all of it is in use. It doubles until the first queue appears. After that, its steps double for
    as long as no queue is seen.
    """

    def __init__(self, queue_limit: float, least: int, most: float, unloaded_seconds: float | None) -> None:
        self._queue_limit, self._least, self._most = queue_limit, least, most
        self._given_seconds = unloaded_seconds
        self.size = self._bounded(queue_limit)
        self.probe: Probe | None = None
        self._baseline = Baseline()
        self.schedule = ProbeSchedule(queue_limit)
        self._is_starting = True
        self._last_used = 0
        self._calls_needed = 8  # the sample size that gives the target error
        self._samples_without_queue = 0

    @property
    def unloaded_seconds(self) -> float | None:
        if self._given_seconds is None and (times := self._baseline.times):
            return mean_of(times)
        return self._given_seconds

    @property
    def sample_size(self) -> int:
        """The size of the next sample: the limit, or up to four times that if times are noisy.

        While the limit is still doubling, a sample covers only the places that were added last.
        """
        size = int(self.size)
        if self._is_starting:
            return max(8, size // 2, min(16, size))
        size, fewest = (self.probe.limit, 3) if self.probe else (size, 6)
        return max(24 if self._baseline.is_wide else fewest, size, min(self._calls_needed, 4 * size))

    def on_sample(self, sample: Sample) -> None:
        self._baseline.update(sample)
        if self.probe:
            if self.probe.is_over_after(sample, self._baseline):
                self._end_probe(self.probe)
            return
        spread = soft_minimum(self._baseline.times or sample.times, sample.mean_seconds).spread
        self._calls_needed = min(_MOST_CALLS_NEEDED, round((spread / _WANTED_ERROR) ** 2))
        if 2 * len(sample.reported) >= len(sample.times):
            waits, times = zip(*sample.reported, strict=True)
            self._resize(sample, sum(waits) / max(sum(times), SHORTEST_SECONDS))
        elif self._given_seconds is not None:
            error = 2 * spread / math.sqrt(len(sample.times))
            self._resize(sample, 1 - self._given_seconds / mean_of(sample.times), error=error)
        elif self._is_starting:
            self._start(sample)
        else:
            self._follow(sample)

    def _start(self, sample: Sample) -> None:
        """Handles a sample during the initial doubling. A sample that shows no queue is added to the baseline."""
        baseline, times, scale = self._baseline, sample.times, sample.mean_seconds
        wait = sample.excess_over(baseline.times or times)
        # The first few calls may be similar by chance, so the sample's own noise counts too.
        wait = wait._replace(spread=max(wait.spread, 0.7 * soft_minimum(times, scale).spread))
        if baseline.times and baseline.do_calls_differ:  # then the fast calls are the first to show a queue
            if baseline.is_wide and fast_call_sign(times, baseline.times, scale) > 0:
                self._is_starting = False
            elif baseline.has_fast_call(sample) and wait.value < 0.1 + 3.5 * wait.error:
                wait = wait._replace(value=0.0)
        size, has_grown = self.size, sample.most_in_flight > 1.1 * self._last_used
        self._last_used = sample.most_in_flight
        self._resize(sample, wait.value, margin=_LEAST_MARGIN + 2 * wait.error)
        if self._is_starting:
            if not baseline.times or wait.sign < 0:
                baseline.replace([sample])
            elif wait.value <= 0.015 + 1.5 * baseline.wait_in(times, scale).error:
                baseline.add([sample])
        elif has_grown or sample.most_in_flight >= int(size):
            baseline.forget_loads_above(sample.most_in_flight / 3)
        else:  # this program's calls did not cause the rise, so the backend may be slower
            self.size, self.schedule.usual_size = size, sample.most_in_flight
            self._begin_probe(Cause.FALL, sample, wait)

    def _follow(self, sample: Sample) -> None:
        baseline, schedule, size = self._baseline, self.schedule, self.size
        wait = sample.excess_over(baseline.times)
        if schedule.has_dipped(sample, wait):
            self._begin_probe(Cause.DIP, sample, wait)
            return
        error = 3 * soft_minimum(baseline.times, sample.mean_seconds).error
        self._resize(sample, wait.value, error=error, margin=_LEAST_MARGIN)
        if schedule.may_others_be_probing or (schedule.finding is None and baseline.is_wide and wait.error > 0.12):
            self.size = min(self.size, size)  # the times may be low only briefly, or the baseline far too high
        if cause := schedule.due(sample, wait, self.size):
            if cause is Cause.FALL:  # keep the limit until the probe shows whether there really is a queue
                self.size = size
            self._begin_probe(cause, sample, wait)

    def _resize(self, sample: Sample, waiting_fraction: float, *, error: float = 0.0, margin: float = 0.0) -> None:
        used = min(self.size, sample.most_in_flight)
        queued = used * waiting_fraction
        queue_limit = self._queue_limit * (_SEEN_PART_OF_WAITS if margin and self._baseline.is_wide else 1.0)
        allowed = max(queue_limit, used * error) + used * margin
        step = _GAIN * (allowed - queued)
        if step < 0:
            self._is_starting, self._samples_without_queue = False, 0
            surely_queued = queued - 2 * used * soft_minimum(sample.times, sample.mean_seconds).error
            step = min(step, _EMERGENCY_GAIN * (2 * allowed - surely_queued))
            self.size = self._bounded(min(self.size, 1.5 * used) + step)
        elif sample.most_in_flight >= int(self.size) and sample.failures <= 2 * sample.replies:
            self._samples_without_queue = self._samples_without_queue + 1 if queued < allowed / 4 else 0
            if self._is_starting and queued < 0.75 * allowed:
                step = self.size
            elif self._samples_without_queue > 2:
                step *= 2 ** min(self._samples_without_queue - 2, 8)
            self.size = self._bounded(self.size + min(step, self.size))

    def _begin_probe(self, cause: Cause, sample: Sample, wait: Estimate) -> None:
        """Starts a probe just far enough below the calls in service to reveal a baseline that is too high."""
        if cause is Cause.FALL:
            in_service = self.schedule.usual_size - self._queue_limit
        else:
            in_service = min(self.size, sample.most_in_flight) * min(1.0, max(0.25, 1 - wait.value))
        self.probe = Probe(cause, sample, in_service * max(0.75, 0.87 - 3 * wait.error))

    def _end_probe(self, probe: Probe) -> None:
        baseline, before = self._baseline, probe.before
        finding = baseline.learn_from(probe.steps, before, probe.cause)
        if finding is Finding.RAISED:  # the limit was lowered for a queue that was not there
            self.size = max(self.size, self.schedule.usual_size)
        elif finding is not Finding.UNCLEAR and (wait := before.excess_over(baseline.times)).sign > 0:
            in_service = before.most_in_flight * max(0.0, 1 - wait.value + 2 * wait.error + _LEAST_MARGIN)
            if finding is Finding.LOWERED or probe.cause is not Cause.DIP:
                self.size = self._bounded(min(self.size, in_service + self._queue_limit))
        is_steady = baseline.is_steady and finding is Finding.CONFIRMED
        self.schedule.on_finding(probe.cause, finding, is_noisy=self._calls_needed > 16, is_steady=is_steady)
        self.probe = None

    def _bounded(self, size: float) -> float:
        return float(min(self._most, max(self._least, size)))
