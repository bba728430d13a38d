"""A first-come server. It adds each job's wait to the job, and the last on the route returns the sum (Dalalah)."""

from collections import defaultdict, deque
from dataclasses import dataclass

from ..protocol.draws import stream
from ..protocol.encoding import BadMessageError, FloodError, StaleMessageError
from ..protocol.messages import Delay, Job, Message
from ..protocol.role import SAMPLE, Effects, Send, SetTimer
from ..protocol.timed import TimedRole

MAX_JOBS = 100_000
"""Of one agent at one server."""


@dataclass(kw_only=True)
class Queue(TimedRole):
    name: str
    seed: int
    rate: float
    exponential: bool
    expected: dict[str, list[list[str]]]  # for each agent's jobs: who may send one here, then the servers that follow

    def __post_init__(self) -> None:
        self._service = stream(self.seed, self.name, "service")
        self._jobs: deque[tuple[float, Job]] = deque()  # each with the time it will be done; the first is in service
        self._busy_until = 0.0  # its own account of time, so that late timers do not lower its rate
        self._served = 0
        self._expected = {(agent, way[0], tuple(way[1:])) for agent, ways in self.expected.items() for way in ways}
        self._numbered_to: dict[tuple[str, int], int] = {}  # the latest job of each agent, by the servers still ahead
        self._present = dict.fromkeys(self.expected, 0)
        self._ended: defaultdict[str, list[float]] = defaultdict(lambda: [0, 0.0])  # each agent's jobs, and their waits
        self._peak_waiting = 0
        self._total_wait = 0.0  # the integral of the jobs waiting, up to `_counted_to`
        self._counted_to = 0.0

    def start(self, now: float) -> Effects:
        return self.sample(now)

    def receive(self, now: float, sender: str, message: Message) -> Effects:
        assert isinstance(message, Job)
        if (message.agent, sender, message.onward) not in self._expected:
            raise BadMessageError("not that agent's route, or not its job")
        if not 0 <= message.waited <= (0 if sender == message.agent else 2 * self.until):
            raise BadMessageError("no job has waited so long")
        if message.number == self._numbered_to.get(visit := (message.agent, len(message.onward))):
            raise StaleMessageError
        if self._present[message.agent] >= MAX_JOBS:
            raise FloodError
        self._numbered_to[visit] = message.number
        yield from self._release(now)
        self._admit(now, message)
        if len(self._jobs) == 1:
            yield SetTimer("done", self._busy_until)

    def wake(self, now: float, timer: str) -> Effects:
        yield from self._release(now)
        if timer == SAMPLE:
            yield from self.sample(now)

    def figures(self, now: float) -> dict[str, float]:
        self._count_waiting(now)
        figures = {"served": self._served, "waited": self._total_wait, "peak": self._peak_waiting}
        for agent, (jobs, waited) in self._ended.items():  # the agent itself may never hear of them
            figures[f"served {agent}"], figures[f"waited {agent}"] = jobs, waited
        return figures

    def _admit(self, now: float, job: Job) -> None:
        self._present[job.agent] += 1
        self._count_waiting(now)
        starts_at = max(now, self._busy_until)
        self._busy_until = starts_at + (self._service.expovariate(self.rate) if self.exponential else 1 / self.rate)
        self._jobs.append((self._busy_until, Job(job.agent, job.number, job.onward, job.waited + (starts_at - now))))
        self._peak_waiting = max(self._peak_waiting, len(self._jobs) - 1)

    def _release(self, now: float) -> Effects:
        served_before = self._served
        while self._jobs and self._jobs[0][0] <= now:
            self._count_waiting(self._jobs[0][0])
            done_at, job = self._jobs.popleft()
            self._served += 1
            self._present[job.agent] -= 1
            if not job.onward:
                ended = self._ended[job.agent]
                ended[0] += 1
                ended[1] += job.waited
                yield Send(job.agent, Delay(job.number, job.waited))
                continue
            onward = Job(job.agent, job.number, job.onward[1:], job.waited)
            if job.onward[0] == self.name:
                self._admit(done_at, onward)
            else:
                yield Send(job.onward[0], onward)
        if self._jobs and self._served > served_before:
            yield SetTimer("done", self._jobs[0][0])

    def _count_waiting(self, now: float) -> None:
        if now > self._counted_to:
            self._total_wait += max(len(self._jobs) - 1, 0) * (now - self._counted_to)
            self._counted_to = now
