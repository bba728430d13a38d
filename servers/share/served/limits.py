"""One served limit: how much it allows over time, and the tokens that it has saved for a burst."""

import math
from dataclasses import dataclass

from apportion.protocol.messages.programs import HELD_BACK
from apportion.protocol.roles.schedule import Schedule

_BURST_SECONDS = 0.2  # the default burst, in seconds of the limit
_SAVED_PART = 0.5  # the part of that burst, or of a smaller given one, that the programs' own buckets hold
_SHRINKAGE, _LEAST_PART = 0.8, 0.01
_SHRINK_EVERY_SECONDS = 0.5  # further refusals within this time are assumed to have the same cause
_CALM_SECONDS, _GROWTH_A_SECOND = 2.0, 1.05


@dataclass(frozen=True, kw_only=True)
class ServedLimit:
    """One server of a served scenario. Each list has an entry for each resource of its top server."""

    name: str
    parent: str  # empty for a top server
    schedule: list[list[float]]  # in the form that `Schedule` takes, in units per second; infinite for no limit
    notice: int
    burst: list[float | None]  # in units


class Backoff:
    """The fraction of a quota that is shared out. It shrinks when the real backend refuses calls, then grows back."""

    def __init__(self) -> None:
        self.reports = 0
        self._part, self._shrunk_at = 1.0, -math.inf

    def part_at(self, seconds: float) -> float:
        """Returns the fraction at that time. It grows once per second, so that the price can settle in between."""
        steps = max(seconds - self._shrunk_at - _CALM_SECONDS + 1, 0)
        return min(self._part * _GROWTH_A_SECOND ** math.floor(min(steps, 1000)), 1.0)

    def shrink(self, seconds: float) -> bool:
        self.reports += 1
        if is_due := seconds - self._shrunk_at >= _SHRINK_EVERY_SECONDS:
            self._part, self._shrunk_at = max(_SHRINKAGE * self.part_at(seconds), _LEAST_PART), seconds
        return is_due


class Allowance:
    """A current limit, with a token bucket that collects the part of it that nobody has reserved or used.

    Units enter this bucket and the programs' buckets at a combined rate of at most the limit. This bucket's size is the
    burst minus what the programs' buckets can hold. So in any time T the programs get at most limit·T + burst.
    """

    def __init__(self, spec: ServedLimit, tokens: list[float]) -> None:
        self.spec, self.tokens = spec, tokens
        self.schedule = Schedule(spec.schedule)
        self.limit = self.schedule.least(0)
        self.unused = [0.0] * len(tokens)  # the units that programs have handed back since the last turn
        self._unreserved = [0.0] * len(tokens)

    def saving_seconds(self, j: int) -> float:
        burst, most = self.spec.burst[j], max(row[1 + j] for row in self.spec.schedule)
        return _SAVED_PART * (_BURST_SECONDS if burst is None or not most else min(burst / most, _BURST_SECONDS))

    def refill(self, seconds: float, reserved: list[float], requests: list[float]) -> None:
        """Refills the bucket after a turn. `seconds` is the time since the previous turn.

        `requests` are the units that the programs may save up beyond their shares.
        """
        for j, (limit, burst) in enumerate(zip(self.limit, self.spec.burst, strict=True)):
            if math.isinf(limit):
                self.tokens[j] = math.inf
                continue
            size = _BURST_SECONDS * limit if burst is None else (burst - requests[j]) * (limit > 0)
            room = max(size - HELD_BACK * self.saving_seconds(j) * reserved[j], 0.0)
            self.tokens[j] = min(self.tokens[j] + self._unreserved[j] * seconds + self.unused[j], room)
            self._unreserved[j] = max(limit - reserved[j], 0.0)
        self.unused = [0.0] * len(self.tokens)
