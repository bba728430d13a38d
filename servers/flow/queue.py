"""A first-come, first-served server (Dalalah).

Each server adds a job's wait to the total that the job carries, and the last server on the route returns that total to
the agent. When a job arrives, the server can compute at once when it will be done (Lindley's recursion). So it
schedules the outgoing message for that time, and needs no timer for the job.
"""

from collections import deque
from dataclasses import dataclass
from typing import Any, Self

from apportion.protocol.messages.encoding import BadMessageError, FloodError, StaleMessageError
from apportion.protocol.messages.flow import Delay, Job
from apportion.protocol.roles.role import SAMPLE, Effect, Effects, SendAt, SetTimer
from apportion.servers.queue_server import QueueServer

MAX_JOBS = 100_000
"""The most jobs that one agent may have at one server, counted separately for each visit of its route."""


@dataclass(slots=True)
class _Visit:
    """One visit of one agent's route to this server. A route may visit a server more than once."""

    agent: str
    to: str | None  # the next server
    onward: tuple[str, ...]  # the servers after that one
    longest_wait: float  # the longest earlier wait that an arriving job can validly report
    again: Self | None = None  # the next visit, if the next server is this one again
    number: int = -1  # the number of the latest job
    admitted: int = 0
    served: int = 0
    waited: float = 0.0  # the total wait of the jobs served, here and at earlier servers


@dataclass(kw_only=True)
class Queue(QueueServer):
    """A server of the flow problem. It serves jobs in order of arrival, and has room for any number of them.

    The last server on a job's route tells the agent how long the job waited in all. A subclass may override `measured`
    to change what the agent is told, and may draw from the seeded generator `random`.
    """

    expected: dict[str, list[list[str]]]
    """For each agent, its route's visits to this server. Each lists the job's sender, then the servers that follow."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._visits = {
            (agent, sender, tuple(onward)): _Visit(
                agent, onward[0] if onward else None, tuple(onward[1:]), 0.0 if sender == agent else 2.0 * self.until
            )
            for agent, ways in self.expected.items()
            for sender, *onward in ways
        }
        for visit in self._visits.values():
            if visit.to == self.name:
                visit.again = self._visits[visit.agent, self.name, visit.onward]
        # Each job's end time, start time, visit and total wait. Finished jobs stay until `_count_served` removes them.
        self._jobs: deque[tuple[float, float, _Visit, float]] = deque()
        self._returning: deque[tuple[float, _Visit, int, float]] = deque()  # `_admit`'s arguments, for a second visit
        # When the last job will end; computed, so that late timers do not lower the service rate.
        self._busy_until = 0.0
        self._most_jobs = 1  # the peak since the last sample, which is never below the length of `_jobs`
        self._total_wait = 0.0  # of all admitted jobs, including the waiting that is still to come

    def measured(self, waited: float) -> float:
        """Returns the wait to report to the agent, given the time that its job really `waited` on the whole route.

        By default that is `waited` itself. Override this method to model a noisy measurement.
        """
        return waited

    def receive(self, now: float, sender: str, job: Any) -> Effects:
        try:
            visit = self._visits[job.agent, sender, job.onward]
        except KeyError:
            raise BadMessageError("the job's sender or route does not match its agent") from None
        number, waited = job.number, job.waited
        if waited < 0.0 or waited > visit.longest_wait:
            raise BadMessageError("the job's wait is negative or impossibly long")
        if number == visit.number:
            raise StaleMessageError
        if self._most_jobs >= MAX_JOBS:
            self._count_served(now)
            if visit.admitted - visit.served >= MAX_JOBS:
                raise FloodError
        visit.number = number
        if self._returning:
            return (*self._readmit(now), self._admit(now, visit, number, waited))
        return (self._admit(now, visit, number, waited),)

    def wake(self, now: float, timer: str) -> Effects:
        yield from self._readmit(now)
        if timer == SAMPLE:
            yield from self.sample(now)

    def figures(self, now: float) -> dict[str, float]:
        self._count_served(now)
        ahead = sum([starts_at - now for _, starts_at, _, _ in self._jobs if starts_at > now])
        served = sum([visit.served for visit in self._visits.values()])
        figures = {"served": served, "waited": self._total_wait - ahead, "peak": self._most_jobs - 1}
        for visit in self._visits.values():
            if visit.to is None:  # the server reports these, because its replies may never reach the agent
                figures[f"served {visit.agent}"], figures[f"waited {visit.agent}"] = visit.served, visit.waited
        return figures

    def after_sample(self, now: float) -> None:
        self._most_jobs = max(len(self._jobs), 1)

    def _admit(self, now: float, visit: _Visit, number: int, waited: float) -> Effect:
        jobs, starts_at = self._jobs, self._busy_until
        if starts_at > now:
            self._total_wait += starts_at - now
            waited += starts_at - now
        else:
            starts_at = now
        ends_at = self._busy_until = starts_at + self.service_time()
        visit.admitted += 1
        if len(jobs) >= self._most_jobs:  # only then can this job set a new peak
            self._count_served(now)
            if len(jobs) >= self._most_jobs:
                self._most_jobs = len(jobs) + 1
        jobs.append((ends_at, starts_at, visit, waited))
        if visit.to is None:
            return SendAt(ends_at, visit.agent, Delay(number, self.measured(waited)))
        if visit.again is None:
            return SendAt(ends_at, visit.to, Job(visit.agent, number, visit.onward, waited))
        self._returning.append((ends_at, visit.again, number, waited))
        return SetTimer("again", self._returning[0][0])

    def _readmit(self, now: float) -> Effects:
        while self._returning and self._returning[0][0] <= now:
            yield self._admit(*self._returning.popleft())
        if self._returning:
            yield SetTimer("again", self._returning[0][0])

    def _count_served(self, now: float) -> None:
        jobs = self._jobs
        while jobs and jobs[0][0] <= now:
            _, _, visit, waited = jobs.popleft()
            visit.served += 1
            visit.waited += waited
