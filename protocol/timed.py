"""What the roles of an event-driven algorithm have in common: they run on model time and report at set times."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

from .role import SAMPLE, Effects, Finish, Report, Role, SetTimer


@dataclass(kw_only=True)
class TimedRole(Role, ABC):
    until: float
    sample_every: float

    @abstractmethod
    def figures(self, now: float) -> dict[str, float]:
        """For the observer. Counts run from the start, so that the mean over any stretch follows from two samples."""

    def stop(self, now: float) -> Effects:
        yield Report(SAMPLE, min(now, self.until), (self.figures(now),))

    def sample(self, now: float) -> Effects:
        """Reports, then sets the timer named `SAMPLE` for the next report, or finishes."""
        yield from self.stop(now)
        if now >= self.until:
            yield Finish()
        else:
            following = (math.floor(now / self.sample_every + 1e-6) + 1) * self.sample_every
            yield SetTimer(SAMPLE, min(following, self.until))
