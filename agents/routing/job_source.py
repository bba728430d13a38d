"""An agent of the routing problem: a Poisson stream of jobs, each of which the control unit admits or rejects."""

from dataclasses import dataclass

from apportion.protocol.messages.contract import CONTROL_UNIT
from apportion.protocol.messages.encoding import BadMessageError
from apportion.protocol.messages.message import Message
from apportion.protocol.messages.queueing import Arrival
from apportion.protocol.messages.routing import Request, Route
from apportion.protocol.roles.draws import stream
from apportion.protocol.roles.role import SAMPLE, Effects, Send, SetTimer
from apportion.protocol.roles.timed import TimedRole

_MOST_UNANSWERED = 1000


@dataclass(kw_only=True)
class JobSource(TimedRole):
    """Offers jobs at the rate `max_rate`, and sends each to the server in `entries` that the control unit names."""

    name: str
    seed: int
    max_rate: float
    entries: list[str]

    def __post_init__(self) -> None:
        self.offered = self.admitted = 0
        self._random = stream(self.seed, self.name, "jobs")
        self._unanswered: dict[int, float] = {}  # the arrival time of each job that awaits an answer
        self._due_at = 0.0

    def start(self, now: float) -> Effects:
        self._due_at = now
        yield self._next_job()
        yield from self.sample(now)

    def wake(self, now: float, timer: str) -> Effects:
        if timer == SAMPLE:
            return self.sample(now)
        self.offered += 1
        self._unanswered[self.offered] = self._due_at
        self._unanswered.pop(self.offered - _MOST_UNANSWERED, None)
        return [Send(CONTROL_UNIT, Request(self.offered)), self._next_job()]

    def receive(self, now: float, sender: str, message: Message) -> Effects:
        assert isinstance(message, Route)
        if message.choice > len(self.entries):
            raise BadMessageError("no such entry")
        if (at := self._unanswered.pop(message.number, None)) is not None and message.choice:
            self.admitted += 1
            yield Send(self.entries[message.choice - 1], Arrival(at))

    def ignoring(self, signal: Message) -> Message | None:
        assert isinstance(signal, Route)
        return Route(signal.number, signal.choice or 1)

    def figures(self, now: float) -> dict[str, float]:
        return {"offered": self.offered, "admitted": self.admitted}

    def _next_job(self) -> SetTimer:
        self._due_at += self._random.expovariate(self.max_rate)
        return SetTimer("job", self._due_at)
