"""Briefly drains the backend's queue, so that the baseline can be measured.

A probe lowers the limit in steps, until the response times match the baseline or stop falling. Other limiters on the
same backend see the times dip, and begin their own probes. That drains their part of the queue too, without any message
or common clock.
"""

import statistics
from collections import deque

from .baseline import UNPROVEN_SPREAD, Baseline, Cause, Finding
from .sampling import Estimate, Sample, excess, times_of

_MOST_STEPS = 8
_FIRST_GAP, _LONGEST_GAP = 8, 192  # samples between routine probes
_LARGE_FALL, _SMALL_FALL = 0.72, 0.85  # fractions of the usual limit
_LEAST_DIP = 0.08  # as a fraction of the response time
_LEVEL_STEPS = {Cause.START: 3, Cause.FALL: 3, Cause.DIP: 2, Cause.ROUTINE: 1}
"""While times are above the baseline, a probe waits this many steps without a new low for other limiters to join."""


class Probe:
    """One attempt to drain the queue. `limit` is what its current step allows in flight."""

    def __init__(self, cause: Cause, before: Sample, limit: float) -> None:
        self.cause, self.before = cause, before
        self.limit = max(1, int(limit + 0.25))
        self.steps: list[Sample] = []
        self._level_steps = 0
        self._has_reached_baseline = False

    def is_over_after(self, sample: Sample, baseline: Baseline) -> bool:
        sign, is_first = baseline.compare(sample.times, sample.mean_seconds), not self.steps
        is_noisy = baseline.is_trusted and baseline.spread > 0.15
        falls = [excess(step.times, sample.times, sample.mean_seconds) for step in self.steps]
        if not baseline.is_trusted:
            falls = [fall._replace(spread=min(fall.spread, UNPROVEN_SPREAD)) for fall in falls]
        is_new_low = all(fall.sign > 0 for fall in falls)
        self.steps.append(sample)
        self._level_steps = 0 if is_new_low else self._level_steps + 1
        self._has_reached_baseline |= sign <= 0 and baseline.is_trusted and not is_noisy

        used = min(self.limit, sample.most_in_flight)
        if not is_noisy:
            self.limit = max(1, round(0.45 * used))
        elif used > 6 or is_first or (is_new_low and sign):  # a few noisy calls would show nothing
            self.limit = max(1, round((0.6 if sign else 0.85) * used))

        if is_first:  # an unproven baseline may match by chance, and another limiter may need longer
            return not sign and self.cause is not Cause.DIP and (baseline.is_proven or baseline.is_wide)
        if self._has_reached_baseline or (is_noisy and sign <= 0):
            enough = 1
        else:
            enough = _LEVEL_STEPS[self.cause] if baseline.is_trusted else 2
        if self.steps[0].most_in_flight >= 16:  # so large a cut is conclusive sooner, and costs more
            enough = min(enough, 2)
        return self._level_steps >= enough or len(self.steps) == _MOST_STEPS


class ProbeSchedule:
    """Decides when to probe. For each sample outside a probe, call `has_dipped`, and if that is false, `due`."""

    def __init__(self, queue_limit: float) -> None:
        self._queue_limit = queue_limit
        self.finding: Finding | None = None  # the result of the last probe
        self.usual_size = 0.0  # the recent mean of the places in use, or 0 if unknown
        self._recent: deque[Sample] = deque(maxlen=4)
        self._gap = self._samples_to_routine = _FIRST_GAP
        self._samples_since_probe = 0

    @property
    def may_others_be_probing(self) -> bool:
        return self._samples_since_probe < 2 and self.finding not in (None, Finding.RAISED)

    def has_dipped(self, sample: Sample, wait: Estimate) -> bool:
        """Returns whether the times are below the baseline, or fell more than this program's own load explains."""
        if wait.value < -_LEAST_DIP - 3 * wait.error:
            return True
        # If limiters always responded to each other's dips at once, they would never stop probing.
        if len(self._recent) < 2 or (self.finding is Finding.CONFIRMED and self._samples_since_probe < 6):
            return False
        change = sample.excess_over(times_of(self._recent))
        in_flight = statistics.fmean(earlier.most_in_flight for earlier in self._recent)
        own_part = max(0.0, (in_flight - 1) / sample.most_in_flight - 1)
        return -change.value > own_part + _LEAST_DIP + 2.5 * change.error

    def due(self, sample: Sample, wait: Estimate, size: float) -> Cause | None:
        self._samples_since_probe += 1
        if self.finding is None:  # first let the limit recover from its initial overshoot
            return Cause.START if self._samples_since_probe > 1 else None
        self._recent.append(sample)
        self._samples_to_routine -= 12 if size < _SMALL_FALL * self.usual_size - self._queue_limit / 2 else 1
        if size < _LARGE_FALL * self.usual_size and wait.sign > 0:
            is_too_soon = self.finding is Finding.UNCLEAR and self._samples_since_probe <= 4
            return None if is_too_soon else Cause.FALL
        used = min(size, sample.most_in_flight)
        self.usual_size += (used - self.usual_size) * (0.04 if self.usual_size else 1.0)
        return Cause.ROUTINE if self._samples_to_routine <= 0 and 2 * used > size else None

    def on_finding(self, cause: Cause, finding: Finding, *, is_noisy: bool, is_steady: bool) -> None:
        """Schedules the next probe. A steady, confirmed baseline is probed seldom, as probes disturb the shares."""
        if finding in (Finding.RAISED, Finding.LOWERED) or (cause is Cause.FALL and is_noisy):
            self._recent.clear()
            self._gap = _FIRST_GAP
        elif finding is Finding.UNCLEAR and cause is Cause.FALL:
            self._gap = 2 * _FIRST_GAP
        else:
            self._gap = min(_LONGEST_GAP, self._gap * (_LONGEST_GAP if is_steady else 2))
        if finding is Finding.LOWERED or (finding is not Finding.UNCLEAR and cause is not Cause.ROUTINE):
            self.usual_size = 0.0
        self.finding, self._samples_to_routine, self._samples_since_probe = finding, self._gap, 0
