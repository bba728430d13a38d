"""Detects when calls fail more often than chance explains, and then pauses them.

Each call that begins adds a fraction of a failure to an allowance, and an alarm is raised when failures exceed the
allowance. That fraction is the background rate of errors that are unrelated to load, plus a tolerance. An alarm pauses
all calls, and the pauses grow for as long as no call is accepted. The counts of the calls between two alarms are passed
to the `Throttle`.
"""

import math

from .throttle import Cycle, Throttle

_TOLERANCE = 0.1
_SHORTEST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 0.002, 4.0
_LONGEST_TRIAL_SECONDS = 0.25
_SMOOTHING = 0.05


class Backoff:
    """Tracks failures, and keeps in `next_at` the earliest time at which the next call may begin."""

    def __init__(self) -> None:
        self.throttle = Throttle()
        self.next_at = -math.inf
        self.failures_in_a_row = 0
        self.usual_seconds = 0.0  # the smoothed duration of a successful call
        self._refusal_seconds = 0.0
        self._debt = 0.0  # failures minus the allowance
        self._cycle: Cycle | None = None
        self._last_began_at = self._resumed_at = -math.inf
        self._alarm_at: float | None = None  # the time of the alarm, while its pause lasts
        self._down_since: float | None = None  # set while every call since an alarm has failed

    def on_start(self, now: float, in_flight: int) -> None:
        throttle, cycle = self.throttle, self._cycle
        if cycle is None or self._alarm_at is not None:
            cycle = self._cycle = self._next_cycle(now)
        cycle.sent += 1
        if in_flight > cycle.most_in_flight:
            cycle.most_in_flight = in_flight
        self._last_began_at = now
        earned = throttle.background + _TOLERANCE
        if self._debt > -earned * in_flight:  # some credit may build up, because the calls in flight may end together
            self._debt -= earned
        if throttle.rate:
            self.next_at = throttle.pace(now, self.next_at)
        if self._down_since is not None and cycle.sent == 1:  # Other calls wait to see whether this one is refused.
            self.hold_until(now + min(2 * self._refusal_seconds + _SHORTEST_PAUSE_SECONDS, _LONGEST_TRIAL_SECONDS))

    def on_success(self, now: float, seconds: float, in_flight: int) -> None:
        """Records a success. Here and in `on_failure`, `in_flight` does not count this call."""
        self.failures_in_a_row = 0
        self.usual_seconds += (seconds - self.usual_seconds) * (_SMOOTHING if self.usual_seconds else 1.0)
        if self.throttle.background or self.throttle.ceiling:
            are_all_accepted = now - self._last_began_at > 3 * self._refusal_seconds + _SHORTEST_PAUSE_SECONDS
            self.throttle.on_success(in_flight + 1 if are_all_accepted else 0)

    def on_failure(self, now: float, began_at: float, in_flight: int, retry_after: float | None) -> None:
        cycle, seconds = self._cycle, now - began_at
        assert cycle is not None
        self.failures_in_a_row += 1
        if retry_after:
            cycle.has_retry_after = True
            self.hold_until(now + retry_after)
        if began_at >= self._resumed_at:
            cycle.failed += 1
        elif not retry_after:  # the call began before the last pause ended, so that alarm covers it
            return
        if self._alarm_at is not None:
            cycle.held -= 1
            return
        self._debt += 1
        down_since = self._down_since if cycle.failed >= cycle.sent else None
        if retry_after or down_since is not None or self._debt > 2.5 + 16 * self.throttle.background:
            self._alarm_at, cycle.held = now, in_flight
            self._refusal_seconds = min(seconds, self.usual_seconds / 2 or math.inf, _LONGEST_PAUSE_SECONDS)
            # The pause is long enough for the other refusals to arrive.
            pause = max(self._refusal_seconds, _SHORTEST_PAUSE_SECONDS)
            if down_since is not None and not retry_after:
                pause = max(pause, min(now - down_since, _LONGEST_PAUSE_SECONDS))
            self.hold_until(now + pause)
            return
        self.throttle.on_stray_failure(in_flight)
        if in_flight and now < self.throttle.forget_at and seconds < self.usual_seconds / 2:
            # If the backend accepts one more call shortly afterwards, it is not limiting concurrent calls.
            self.hold_until(now + min(self.usual_seconds / (in_flight + 1) / 4, _LONGEST_PAUSE_SECONDS))

    def hold_until(self, resume_at: float) -> None:
        self.next_at = max(self.next_at, resume_at)

    def _next_cycle(self, now: float) -> Cycle:
        cycle, alarm_at = self._cycle, self._alarm_at
        self._alarm_at, self._debt, self._resumed_at = None, 0.0, now
        if cycle is None or alarm_at is None:
            return Cycle(now)
        paused_until = min(now, self.next_at)  # the program may have been idle since
        # An outage says nothing about the right rate, but its duration counts in the goodput.
        if cycle.failed >= cycle.sent:
            self._down_since = alarm_at if self._down_since is None else self._down_since
            self.throttle.on_outage(cycle, paused_until - alarm_at)
            return Cycle(cycle.began_at, down_seconds=paused_until - self._down_since)
        self._down_since = None
        self.throttle.on_alarm(paused_until, cycle, alarm_at, self.usual_seconds)
        return Cycle(paused_until)
