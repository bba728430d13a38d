"""A server of the routing problem. It reports its queue at every change, and asks where each finished job goes."""

import heapq
import itertools
from collections.abc import Sequence
from dataclasses import dataclass

from apportion.protocol.messages.contract import CONTROL_UNIT
from apportion.protocol.messages.encoding import BadMessageError
from apportion.protocol.messages.message import Message
from apportion.protocol.messages.queueing import Arrival
from apportion.protocol.messages.routing import Dispatch, QueueState, Request, Route
from apportion.protocol.roles.role import SAMPLE, Effects, Send, SetTimer
from apportion.servers.queue_server import QueueServer

from .rates import rate_with


@dataclass(kw_only=True)
class Station(QueueServer):
    """Serves `channels` jobs at once. Each passes through `stages` exponential stages, with a mean of 1/`rate` in all.

    With `rate_changes`, the rate depends on the number of jobs, and a change applies at once to the jobs in service. In
    the model a job moves instantly. So the station backdates each move to when it was due, by at most `slack`.
    """

    slots: int
    stages: int
    channels: int
    next: list[str]  # if this is empty, a finished job leaves the network
    timeout: float  # after this long without activity, it repeats its report and its requests
    slack: float
    rate_changes: Sequence[tuple[int, float]] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        self._numbers = itertools.count()
        self._jobs = [0] * self.stages
        self._in_service: list[tuple[float, int, int]] = []  # a heap of end time, job number and stage
        self._finished: dict[int, float] = {}  # finishing times; each such job keeps its channel until it is routed
        self._received = self._served = self._overflowed = self._peak = 0
        self._job_time = self._busy_time = self._counted_to = self._freed_at = 0.0

    def start(self, now: float) -> Effects:
        self._counted_to = now
        yield SetTimer("quiet", now + self.timeout)
        yield from self.sample(now)

    def receive(self, now: float, sender: str, message: Message) -> Effects:
        if isinstance(message, Route) and message.choice > len(self.next):
            raise BadMessageError("no such server")
        if isinstance(message, Dispatch):
            raise BadMessageError("only a common buffer takes a dispatch")
        asking = []
        if isinstance(message, Arrival):
            at = min(max(message.at, now - self.slack), now)
            asking = self._catch_up(at)
            self._admit(at)
        elif isinstance(message, Route) and message.number in self._finished:
            at = max(self._finished.pop(message.number), now - self.slack)
            asking = self._catch_up(at)
            if message.choice:
                yield Send(self.next[message.choice - 1], Arrival(at))
                self._release(at)
            else:
                self._begin(at, self.stages - 1)  # the job is blocked, so it repeats its last stage
        yield from self._tell(now, asking + self._catch_up(now))

    def wake(self, now: float, timer: str) -> Effects:
        if timer == SAMPLE:
            return self.sample(now)
        asking = self._catch_up(now)
        return self._tell(now, list(self._finished) if timer == "quiet" else asking)

    def figures(self, now: float) -> dict[str, float]:
        job_time, busy_time = self._times_until(self._settled_to(now))
        counts = {"served": self._served, "overflowed": self._overflowed, "peak": self._peak}
        return counts | {"job_time": job_time, "busy_time": busy_time}

    def after_sample(self, now: float) -> None:
        self._count(self._settled_to(now))
        self._peak = sum(self._jobs)

    def _settled_to(self, now: float) -> float:
        return min(now, self._in_service[0][0]) if self._in_service else now

    def _admit(self, at: float) -> None:
        self._received += 1
        if sum(self._jobs) >= self.slots:  # only if the control unit was misinformed
            self._overflowed += 1
            return
        self._change(0, 1, at)
        self._peak = max(self._peak, sum(self._jobs))
        if sum(self._jobs) <= self.channels:
            self._begin(max(at, self._freed_at) if sum(self._jobs) == self.channels else at, 0)

    def _begin(self, at: float, stage: int) -> None:
        ends_at = at + self.service_time(self.stages) * (self.rate / self._rate_with(sum(self._jobs)))
        heapq.heappush(self._in_service, (ends_at, next(self._numbers), stage))

    def _release(self, at: float) -> None:
        self._change(-1, -1, at)
        self._served += 1
        self._freed_at = at
        if sum(self._jobs) >= self.channels:
            self._begin(at, 0)

    def _change(self, stage: int, by: int, at: float) -> None:
        """Changes the jobs in a stage as of time `at`, and corrects the totals that were counted beyond that time."""
        before, counted = sum(self._jobs), self._counted_to - at
        self._jobs[stage] += by
        self._job_time += by * counted
        self._busy_time += (min(before + by, self.channels) - min(before, self.channels)) * counted
        if (slower := self._rate_with(before) / self._rate_with(before + by)) != 1:
            self._in_service = sorted((at + (end - at) * slower, job, step) for end, job, step in self._in_service)

    def _rate_with(self, jobs: int) -> float:
        return rate_with(jobs, self.rate, self.rate_changes)

    def _catch_up(self, now: float) -> list[int]:
        """Ends the stages that are due, and returns the finished jobs that need routing.

        Each stage ends at the time when it was due, so that late timers do not lower the service rate.
        """
        asking = []
        while self._in_service and self._in_service[0][0] <= now:
            at, number, stage = heapq.heappop(self._in_service)
            self._count(at)
            if stage + 1 < self.stages:
                self._jobs[stage] -= 1
                self._jobs[stage + 1] += 1
                self._begin(at, stage + 1)
            elif self.next:
                self._finished[number] = at
                asking.append(number)
            else:
                self._release(at)
        self._count(now)
        return asking

    def _tell(self, now: float, asking: list[int]) -> Effects:
        yield Send(CONTROL_UNIT, QueueState(self._received, tuple(self._jobs)))
        yield from (Send(CONTROL_UNIT, Request(number)) for number in asking)
        yield SetTimer("quiet", now + self.timeout)
        if self._in_service:
            yield SetTimer("stage", self._in_service[0][0])

    def _count(self, at: float) -> None:
        if at > self._counted_to:
            self._job_time, self._busy_time = self._times_until(at)
            self._counted_to = at

    def _times_until(self, at: float) -> tuple[float, float]:
        """Returns the total time that jobs have spent here, and the total time that channels have been busy."""
        jobs, elapsed = sum(self._jobs), max(at - self._counted_to, 0.0)
        return self._job_time + jobs * elapsed, self._busy_time + min(jobs, self.channels) * elapsed
