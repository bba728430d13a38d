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
    """Serves jobs in the order in which they came, at a mean of `rate` in a unit of time."""

    name: str
    seed: int
    rate: float
    exponential: bool = True  # or else every job takes the same time

    def __post_init__(self) -> None:
        self._service_draws = stream(self.seed, self.name, "service")

    @functools.cached_property
    def random(self) -> Random:
        """For a subclass's own draws, which leave the service times as they are."""
        return stream(self.seed, self.name, "rule")

    def service_time(self, stages: float = 1.0) -> float:
        """Draws the time of the next job, or that of one of its `stages` equal stages."""
        return (-log(1.0 - self._service_draws.random()) if self.exponential else 1.0) / (self.rate * stages)

    def start(self, now: float) -> Effects:
        return self.sample(now)
