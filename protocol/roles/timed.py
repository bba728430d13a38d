"""What the roles of an event-driven algorithm have in common: they run on model time and report at set times."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass

from .role import SAMPLE, Effects, Finish, Report, Role, SetTimer


@dataclass(kw_only=True)
class TimedRole(Role, ABC):
    """A role that reports its `figures` every `sample_every` units of time, and finishes at `until`."""

    until: float
    sample_every: float

    @abstractmethod
    def figures(self, now: float) -> dict[str, float]:
        """Returns the figures for the observer.

        Counts are cumulative from the start, so that the mean over any interval can be computed from two samples.
        """

    def after_sample(self, now: float) -> None:
        """Called after each sample. A role that reports a peak since the previous sample resets that peak here."""

    def snapshot(self, now: float) -> Iterable[Report]:
        return [Report(SAMPLE, min(now, self.until), (self.figures(now),))]

    def stop(self, now: float) -> Effects:
        return self.snapshot(now)

    def sample(self, now: float) -> Effects:
        """Reports, then sets the timer named `SAMPLE` for the next report, or finishes."""
        yield from self.stop(now)
        self.after_sample(now)
        if now >= self.until:
            yield Finish()
        else:
            following = (math.floor(now / self.sample_every + 1e-6) + 1) * self.sample_every
            yield SetTimer(SAMPLE, min(following, self.until))
