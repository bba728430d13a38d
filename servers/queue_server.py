"""What the servers of the flow, routing and buffer problems have in common."""

import functools
from dataclasses import dataclass
from math import log
from random import Random

from apportion.protocol.roles.draws import stream
from apportion.protocol.roles.role import Effects
from apportion.protocol.roles.timed import TimedRole


@dataclass(kw_only=True)
class QueueServer(TimedRole):
    """Serves jobs in order of arrival, at a mean of `rate` jobs in a unit of time."""

    name: str
    seed: int
    rate: float
    exponential: bool = True  # whether service times are exponentially distributed; if not, they are constant

    def __post_init__(self) -> None:
        self._service_draws = stream(self.seed, self.name, "service")

    @functools.cached_property
    def random(self) -> Random:
        """A seeded generator for a subclass's own draws. Using it does not change the service times."""
        return stream(self.seed, self.name, "rule")

    def service_time(self, stages: float = 1.0) -> float:
        """Draws the service time of the next job, or of one stage if the job has `stages` equal stages."""
        return (-log(1.0 - self._service_draws.random()) if self.exponential else 1.0) / (self.rate * stages)

    def start(self, now: float) -> Effects:
        return self.sample(now)
