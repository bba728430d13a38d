"""An agent of the buffer problem: a Poisson stream of jobs, split at random over the servers."""

import bisect
import itertools
from dataclasses import dataclass

from apportion.protocol.messages.queueing import Arrival
from apportion.protocol.roles.draws import stream
from apportion.protocol.roles.role import Effects, Finish, Role, Send, SetTimer


@dataclass(kw_only=True)
class Splitter(Role):
    """Sends jobs at the mean `rate`. `split` gives the probability that a job goes to each server."""

    name: str
    seed: int
    rate: float
    split: dict[str, float]
    join: float
    until: float

    def __post_init__(self) -> None:
        self._random = stream(self.seed, self.name, "jobs")
        self._servers = list(self.split)
        self._edges = list(itertools.accumulate(self.split.values()))[:-1]
        self._due_at = self.join

    def start(self, now: float) -> Effects:
        self._due_at = max(now, self.join)
        return [self._next_job()]

    def wake(self, now: float, timer: str) -> Effects:
        if self._due_at >= self.until:
            return [Finish()]
        job = Send(self._servers[bisect.bisect(self._edges, self._random.random())], Arrival(self._due_at))
        return [job, self._next_job()]

    def _next_job(self) -> SetTimer:
        self._due_at += self._random.expovariate(self.rate)
        return SetTimer("job", min(self._due_at, self.until))
