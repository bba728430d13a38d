"""Estimates a backend's baseline, which is its response times when there is no queue.

The baseline is lowered readily but raised cautiously, because a slower backend looks much like a queue of other
programs' calls. Two things distinguish them. A queue shrinks when fewer calls are sent. A queue also changes the shape
of the distribution of times, because it delays the fastest calls as much as the rest.
"""

import enum

from .sampling import Estimate, Sample, excess, fast_call_sign, mean_of, soft_minimum, times_of

_REMEMBERED_CALLS = 300
_STEADY_SPREAD = 0.06
UNPROVEN_SPREAD = 0.1  # the most spread that counts as noise while queueing could be its cause
_LARGE_LOAD = 12  # calls in flight
_MOST_DRIFT = 0.2  # as a fraction of the response time


class Cause(enum.Enum):
    """Why a probe began."""

    START = enum.auto()  # the first queue has appeared
    FALL = enum.auto()  # the limit has fallen far, perhaps because the backend is slower
    DIP = enum.auto()  # the times have fallen, perhaps because another limiter probes
    ROUTINE = enum.auto()


class Finding(enum.Enum):
    """What a probe did to the baseline."""

    LOWERED = enum.auto()
    CONFIRMED = enum.auto()
    RAISED = enum.auto()
    UNCLEAR = enum.auto()  # the times stayed above the baseline, perhaps because of other programs' calls


class Baseline:
    """The latest samples that are believed to include no queueing."""

    def __init__(self) -> None:
        self.times: list[float] = []
        self.spread = 0.0
        self.is_wide = False  # whether its fastest calls are so fast that it can include little queueing
        self.is_proven = False  # whether its times were the same at very different loads
        self._overtaken = self._calls = 0.0  # decaying counts over all samples
        self._samples: list[Sample] = []
        self._higher_times: list[float] = []  # the last probe's times, if they were above the baseline
        self._sightings = 0  # how many consecutive probes have found such times

    def replace(self, samples: list[Sample]) -> None:
        self._samples, self.is_proven = [], False
        self.add(samples)

    def add(self, samples: list[Sample]) -> None:
        self._samples += samples
        while sum(len(sample.times) for sample in self._samples[1:]) >= _REMEMBERED_CALLS:
            del self._samples[0]
        self.times = times_of(self._samples)
        self.spread = soft_minimum(self.times, mean_of(self.times)).spread
        if self.do_calls_differ and len(self.times) < 40:  # so few times may be similar by chance
            self.spread = max(self.spread, 0.25)
        self.is_wide = _is_wide(self.times)
        loads = [sample.most_in_flight for sample in self._samples]
        if self.is_steady:
            self.is_proven |= max(loads) >= min(loads) + 2
        else:
            self.is_proven |= len(self.times) >= 40 and max(loads) >= max(16, 2 * min(loads))

    def update(self, sample: Sample) -> None:
        """Includes baseline calls that have ended since, and adds `sample` if it shows a missed tail of slow calls."""
        self._overtaken = 0.8 * self._overtaken + sample.overtaken
        self._calls = 0.8 * self._calls + len(sample.times)
        if not self.times:
            return
        self.add([])
        fast = _fast_time(sample.times)
        if self.is_steady and fast < min(mean_of(sample.times) / 8, 2 * mean_of(self.times)):
            self.replace([sample, *self._samples])

    def forget_loads_above(self, in_flight: float) -> None:
        self.replace(self._samples[:1] + [each for each in self._samples[1:] if each.most_in_flight <= in_flight])

    @property
    def is_steady(self) -> bool:
        return self.spread < _STEADY_SPREAD

    @property
    def is_trusted(self) -> bool:
        """Whether the spread comes from the calls themselves, rather than from queueing."""
        return self.is_wide or self.is_proven or self.do_calls_differ

    @property
    def do_calls_differ(self) -> bool:
        """Whether calls overtake each other. Equal calls would leave a first-come, first-served queue in order."""
        return self._overtaken > 0.04 * self._calls

    def has_fast_call(self, sample: Sample) -> bool:
        """Returns whether some call of the sample was as fast as the baseline's fastest quarter."""
        return min(sample.times) < sorted(self.times)[len(self.times) // 4] + 0.015 * sample.mean_seconds

    def wait_in(self, times: list[float], mean_seconds: float) -> Estimate:
        """Estimates the queueing delay in `times`. Until the baseline is trusted, little spread counts as noise."""
        wait = excess(times, self.times, mean_seconds)
        if not self.is_trusted:
            return wait._replace(spread=min(wait.spread, UNPROVEN_SPREAD))
        return wait._replace(spread=max(wait.spread, self.spread * min(1.0, mean_of(self.times) / mean_seconds)))

    def compare(self, times: list[float], mean_seconds: float) -> int:
        """Returns -1, 0 or 1 if the times are below, at or above the baseline."""
        sign = self.wait_in(times, mean_seconds).sign
        return sign or (fast_call_sign(times, self.times, mean_seconds) if self.is_wide else 0)

    def learn_from(self, steps: list[Sample], before: Sample, cause: Cause) -> Finding:
        """Updates the baseline from the samples of a probe's `steps`, and the sample `before` the probe."""
        lowest = min(steps, key=lambda step: soft_minimum(step.times, before.mean_seconds).value)
        is_noisy = self.is_trusted and not self.is_steady
        scale = max(mean_of(times_of(steps)), mean_of(self.times) / 2) if is_noisy else mean_of(lowest.times)
        spread = self.spread if is_noisy else min(UNPROVEN_SPREAD, soft_minimum(lowest.times, scale).spread)
        drained = [step for step in steps if excess(step.times, lowest.times, scale)._replace(spread=spread).sign <= 0]
        if self.is_wide:
            delayed = [step for step in steps if any(fast_call_sign(step.times, s.times, scale) > 0 for s in steps)]
            drained = [step for step in drained if step not in delayed] or drained
        sign = self.compare(times_of(drained), scale)
        if sign > 0:
            return self._consider_raising(steps, drained, before, cause)
        self._sightings = 0
        if sign < 0:
            self.replace(drained)
            return Finding.LOWERED
        alike = [step for step in steps if not self.compare(step.times, scale)]
        self.add([step for step in alike if is_noisy or step in drained])
        return Finding.CONFIRMED

    def _consider_raising(self, steps: list[Sample], lowest: list[Sample], before: Sample, cause: Cause) -> Finding:
        """Raises the baseline if there was no queue. Weaker evidence needs more consecutive probes that agree."""
        later = times_of(steps[1:] or steps)
        scale = mean_of(later)
        if len(steps) > 1 and steps[0].most_in_flight >= _LARGE_LOAD:
            fall = max(excess(each.times, later, scale).value for each in (before, steps[0]))
            if fall < min(0.1, self.wait_in(later, scale).value / 3):  # So large a cut would have shortened any queue.
                self._sightings = 0
                self.replace(steps)
                return Finding.RAISED
        spread = self.spread if self.is_trusted else min(self.spread, UNPROVEN_SPREAD)
        flat = [step for step in steps if not excess(step.times, later, scale)._replace(spread=spread).sign]
        loads = [step.most_in_flight for step in flat]
        is_flat = bool(flat) and all(step in flat for step in steps[1:]) and loads[0] >= loads[-1] + 4
        found = flat if is_flat else lowest
        if self.do_calls_differ and self.spread <= 0.25:  # the lowest step was low only by chance
            found = steps[1:] or steps
        times = times_of(found)
        has_same_shape = abs(_fast_time(times) / mean_of(times) - _fast_time(self.times) / mean_of(self.times)) < 0.15
        are_fast_calls_prompt = self.do_calls_differ and _fast_time(times) < _fast_time(self.times) + 0.05 * scale
        if are_fast_calls_prompt or (has_same_shape and _is_wide(times)):
            is_sure = True
        elif cause is Cause.ROUTINE:
            is_sure = is_flat and self.wait_in(times, scale).value < _MOST_DRIFT and before.excess_over(times).sign <= 0
        else:
            is_repeat = self._sightings > 0 and not excess(times, self._higher_times, scale).sign
            self._higher_times, self._sightings = times, self._sightings + 1 if is_repeat else 1
            is_sure = self._sightings + 2 * is_flat + has_same_shape >= 4 + (cause is Cause.DIP and is_flat)
        if not is_sure:
            return Finding.UNCLEAR
        self._sightings = 0
        self.replace(found)
        return Finding.RAISED


def _fast_time(times: list[float]) -> float:
    return sorted(times)[len(times) // 10]


def _is_wide(times: list[float]) -> bool:
    return _fast_time(times) < mean_of(times) / 3
