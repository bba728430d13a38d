"""One served limit: how much it allows over time, and what it has saved up for a burst."""

import math
from dataclasses import dataclass

from apportion.protocol.messages.programs import HELD_BACK
from apportion.protocol.roles.schedule import Schedule

_BURST_SECONDS = 0.2  # of a limit, unless its burst is given
_SAVED_PART = 0.5  # of such a burst, or of a smaller one, lies in the programs' own buckets
_SHRINKAGE, _LEAST_PART = 0.8, 0.01
_SHRINK_EVERY_SECONDS = 0.5  # the refusals that follow within this time have the same cause
_CALM_SECONDS, _GROWTH_A_SECOND = 2.0, 1.05


@dataclass(frozen=True, kw_only=True)
class ServedLimit:
    """One server of a served scenario. Each list has an entry for each resource of its top server."""

    name: str
    parent: str  # empty for the top one
    schedule: list[list[float]]  # as `Schedule` takes it, in units a second. It is infinite where it has no limit.
    notice: int
    burst: list[float | None]  # in units


class Backoff:
    """The part of a quota that is shared out. It shrinks when the real backend refuses calls, and then grows back."""

    def __init__(self) -> None:
        self.reports = 0
        self._part, self._shrunk_at = 1.0, -math.inf

    def part_at(self, seconds: float) -> float:
        """It grows in whole seconds, so that the price can settle in between."""
        steps = max(seconds - self._shrunk_at - _CALM_SECONDS + 1, 0)
        return min(self._part * _GROWTH_A_SECOND ** math.floor(min(steps, 1000)), 1.0)

    def shrink(self, seconds: float) -> bool:
        self.reports += 1
        if is_due := seconds - self._shrunk_at >= _SHRINK_EVERY_SECONDS:
            self._part, self._shrunk_at = max(_SHRINKAGE * self.part_at(seconds), _LEAST_PART), seconds
        return is_due


class Allowance:
    """A limit as it stands, with a token bucket that collects the part of it which nobody has reserved or used.

    Units enter this bucket and the programs' own at no more than the limit together. This one holds the burst less what
    theirs can hold. So over any time T the programs get at most limit·T + burst.
    """

    def __init__(self, spec: ServedLimit, tokens: list[float]) -> None:
        self.spec, self.tokens = spec, tokens
        self.schedule = Schedule(spec.schedule)
        self.limit = self.schedule.least(0)
        self.unused = [0.0] * len(tokens)  # that programs have handed back since the last turn
        self._unreserved = [0.0] * len(tokens)

    def saving_seconds(self, j: int) -> float:
        burst, most = self.spec.burst[j], max(row[1 + j] for row in self.spec.schedule)
        return _SAVED_PART * (_BURST_SECONDS if burst is None or not most else min(burst / most, _BURST_SECONDS))

    def refill(self, seconds: float, reserved: list[float], requests: list[float]) -> None:
        """Call it after each turn, with the time since the last. `requests` are what the programs may save besides."""
        for j, (limit, burst) in enumerate(zip(self.limit, self.spec.burst, strict=True)):
            if math.isinf(limit):
                self.tokens[j] = math.inf
                continue
            size = _BURST_SECONDS * limit if burst is None else (burst - requests[j]) * (limit > 0)
            room = max(size - HELD_BACK * self.saving_seconds(j) * reserved[j], 0.0)
            self.tokens[j] = min(self.tokens[j] + self._unreserved[j] * seconds + self.unused[j], room)
            self._unreserved[j] = max(limit - reserved[j], 0.0)
        self.unused = [0.0] * len(self.tokens)
