"""Infers the cause of repeated failures, and caps the calls accordingly.

- If the backend refuses calls whenever it holds the same number of them, that number caps the calls in flight.
- Otherwise the backend is assumed to limit the rate of calls, and they are spaced evenly. Its limit lies between the
  goodput and the rate that was refused, so the new rate is their geometric mean.
- If calls keep failing at a rate well below the earlier goodput, the failures are unrelated to load. They are then
  counted as background, and the caps are lifted.
"""

import math
from dataclasses import dataclass, replace

from .sampling import SHORTEST_SECONDS

_QUICK_BACKGROUND, _MOST_BACKGROUND = 0.33, 0.6
_SMOOTHING = 0.005
_LEAST_CUT = 0.92
_LONGEST_GAP_SECONDS = 20.0  # between calls, unless the backend asks for more
_CATCH_UP_SECONDS = 0.005  # timers fire late, so at a high rate the pace may catch up by this much
_BURST_SECONDS = 1.5
_LEAST_MEMORY_SECONDS = 5.0
_LONG_RUN = 200  # calls
_RETURN_UNITS, _GROWTH_UNITS, _LAST_UNIT = 8, 32, 64


@dataclass(slots=True)
class Cycle:
    """The calls from the end of one pause to the end of the next."""

    began_at: float
    sent: int = 0
    failed: int = 0
    most_in_flight: int = 0
    held: int = 0  # the calls that the backend held at the alarm
    has_retry_after: bool = False
    down_seconds: float = 0.0  # the length of the outage with which the cycle began


@dataclass(frozen=True, slots=True)
class Cap:
    """A cap that rises from `start` to `plateau`, stays near it, and then grows ever faster, like TCP's CUBIC."""

    start: float
    plateau: float
    began_at: float
    unit_seconds: float

    def at(self, now: float) -> float:
        age = max(0.0, now - self.began_at) / self.unit_seconds
        if age > _LAST_UNIT:
            return math.inf
        rise = math.log(self.plateau / self.start) * min(1.0, age / _RETURN_UNITS)
        return self.start * math.exp(rise + (age / _GROWTH_UNITS) ** 3)


class Throttle:
    """The caps that result from alarms. `rate` and `ceiling` are None while the backend accepts all calls."""

    def __init__(self) -> None:
        self.rate: Cap | None = None  # calls per second
        self.ceiling: Cap | None = None  # calls in flight
        self.background = 0.0  # the fraction of calls that fail whatever the load
        self.forget_at = -math.inf  # an alarm after this time is treated as a new incident
        self._retry_at = math.inf  # when to lift the caps once, in case the failures were a short burst
        self._held = self._times_held = 0
        self._has_slowed = False
        self._total: Cycle | None = None  # the sum of the cycles since the first alarm
        self._goodput = self._proven_goodput = 0.0
        self._alarms_to_trust = 0  # alarms to go before failures may again be counted as background

    def pace(self, now: float, due_at: float) -> float:
        """Returns when the call after this one is due."""
        if now >= self._retry_at:
            self._retry_at = math.inf
            self._lift()
        rate = self.rate.at(now) if self.rate else math.inf
        if rate == math.inf:
            self.rate = None
        return max(due_at, now - min(_CATCH_UP_SECONDS, 8 / rate)) + 1 / rate

    def on_success(self, surely_held: int) -> None:
        if not (self._has_slowed and self.rate):
            self.background *= 1 - _SMOOTHING
        if self.ceiling and surely_held > self.ceiling.start:
            self.ceiling, self._has_slowed = None, True

    def on_stray_failure(self, in_flight: int) -> None:
        """Counts a failure that raised no alarm as background, unless a known limit explains it."""
        if not (self._has_slowed and self.rate) and not (self.ceiling and in_flight >= 0.9 * self.ceiling.start):
            self.background = min(_MOST_BACKGROUND, self.background + _SMOOTHING * (1 - self.background))

    def on_outage(self, cycle: Cycle, seconds: float) -> None:
        """Records a cycle in which no call was accepted. The cap on the rate does not grow during it."""
        self._held = min(self._held, cycle.held)
        self.forget_at += seconds
        if self.rate:
            self.rate = replace(self.rate, began_at=self.rate.began_at + seconds)

    def on_alarm(self, now: float, cycle: Cycle, alarm_at: float, usual_seconds: float) -> None:
        """Updates the caps when an alarm's pause ends."""
        seconds = max(now - cycle.began_at, SHORTEST_SECONDS)
        usual_seconds = max(usual_seconds or seconds, SHORTEST_SECONDS)
        is_same = cycle.held > 0 and 0.95 * self._held <= cycle.held <= 1.1 * self._held
        self._held, self._times_held = cycle.held, self._times_held + 1 if is_same else 0
        unit = max(now - alarm_at, usual_seconds)
        if alarm_at > self.forget_at:  # for a single alarm, the pause is enough
            self._lift()
            self._retry_at = now + _BURST_SECONDS if cycle.sent > _LONG_RUN else math.inf
        else:
            rate = self.rate.at(alarm_at) if self.rate else math.inf
            if rate == math.inf:  # calls may have come in bursts, so start well above their mean rate
                rate = max(4 * cycle.most_in_flight / usual_seconds, cycle.sent / seconds)
            if self._times_held >= (3 if self._has_slowed else 1):
                self.ceiling = Cap(cycle.held, cycle.held + 0.9, now, 2 * unit)
                self.rate = self.rate or Cap(rate, rate, now, 2 * unit)
            elif self._is_background(now, cycle, rate):
                self._lift()
            else:
                self._slow_down(now, cycle, alarm_at, rate)
        unit = max(unit, self.rate.unit_seconds if self.rate else 0.0)
        self.forget_at = now + max(_LEAST_MEMORY_SECONDS, _LAST_UNIT * unit)

    def _slow_down(self, now: float, cycle: Cycle, alarm_at: float, rate: float) -> None:
        pause, accepted = now - alarm_at, (cycle.sent - cycle.failed) / (1 - self.background)
        goodput = accepted / max(now - cycle.began_at, SHORTEST_SECONDS)
        refused = min(rate, 2 * accepted / max(alarm_at - cycle.began_at, SHORTEST_SECONDS))
        start = max(min(math.sqrt(goodput * refused), _LEAST_CUT * rate), 1 / max(_LONGEST_GAP_SECONDS, pause))
        plateau = max(start, min(_LEAST_CUT * rate, 1.3 * start if not cycle.has_retry_after else 2 * start))
        self.ceiling, self.rate = (
            None,
            Cap(start, plateau, now, max(pause, cycle.down_seconds / 4, 2 / start, start**-0.5)),
        )
        self._has_slowed = True
        self.background *= 0.97

    def _is_background(self, now: float, cycle: Cycle, rate: float) -> bool:
        """Returns whether the failures are unrelated to load. If so, it updates `background`."""
        self._alarms_to_trust -= 1
        if cycle.has_retry_after:
            return False
        fraction = cycle.failed / cycle.sent
        if self.background > 0.15 and cycle.failed > 8 and fraction > 0.85:
            # Failures rose with the number of calls, so they do depend on load.
            self.background, self._alarms_to_trust = 0.0, 50
        if not self._has_slowed and self.background < min(_QUICK_BACKGROUND, fraction) and fraction < 0.47:
            self.background = min(_QUICK_BACKGROUND, fraction)  # at full speed, a limit would have refused most calls
            return True
        total = self._total = self._total or Cycle(cycle.began_at)
        total.sent += cycle.sent
        total.failed += cycle.failed
        if rate < 0.6 * self._proven_goodput and self._alarms_to_trust <= 0:
            self.background = min(_MOST_BACKGROUND, max(self.background + 0.05, total.failed / total.sent))
            return True
        goodput = (total.sent - total.failed) / max(now - total.began_at, SHORTEST_SECONDS)
        # A goodput must be seen twice, because a single high one may be a saved-up burst.
        self._proven_goodput = max(self._proven_goodput, min(goodput, self._goodput))
        self._goodput = goodput
        return False

    def _lift(self) -> None:
        self.rate = self.ceiling = self._total = None
        self._has_slowed = False
        self._goodput = self._proven_goodput = 0.0
