"""The common buffer of Bovopoulos and Lazar's figure 2.1. It serves no jobs, and holds each until it is dispatched."""

from collections import deque
from dataclasses import dataclass

from apportion.protocol.messages.contract import CONTROL_UNIT
from apportion.protocol.messages.encoding import BadMessageError
from apportion.protocol.messages.message import Message
from apportion.protocol.messages.queueing import Arrival
from apportion.protocol.messages.routing import Dispatch, QueueState, Request
from apportion.protocol.roles.role import SAMPLE, Effects, Send, SetTimer
from apportion.protocol.roles.timed import TimedRole


@dataclass(kw_only=True)
class CommonBuffer(TimedRole):
    """Asks where its first job should go. The control unit answers only when that job should leave.

    Like a `Station`, it backdates each move to when it was due, by at most `slack`.
    """

    slots: int
    next: list[str]
    timeout: float  # it repeats its report and its request this often
    slack: float

    def __post_init__(self) -> None:
        self._arrivals: deque[float] = deque()  # the arrival time of each job that it holds
        self._received = self._sent = self._overflowed = self._peak = 0
        self._job_time = 0.0  # the total time spent here by the jobs that have left
        self._asked_at = self._last_left_at = 0.0

    def start(self, now: float) -> Effects:
        yield SetTimer("repeat", now + self.timeout)
        yield from self.sample(now)

    def wake(self, now: float, timer: str) -> Effects:
        if timer == SAMPLE:
            return self.sample(now)
        return [*self._tell(asks=bool(self._arrivals)), SetTimer("repeat", now + self.timeout)]

    def receive(self, now: float, sender: str, message: Message) -> Effects:
        if isinstance(message, Arrival):
            return self._admit(now, min(max(message.at, now - self.slack), now))
        if not (isinstance(message, Dispatch) and 1 <= message.choice <= len(self.next) and message.waited >= 0):
            raise BadMessageError("a common buffer takes only a dispatch to one of its next servers")
        return self._send_on(now, message) if self._arrivals and message.number == self._sent else ()

    def figures(self, now: float) -> dict[str, float]:
        job_time = self._job_time + sum(max(now - at, 0.0) for at in self._arrivals)
        counts = {"served": self._sent, "overflowed": self._overflowed, "peak": self._peak}
        return counts | {"job_time": job_time, "busy_time": 0.0}

    def after_sample(self, now: float) -> None:
        self._peak = len(self._arrivals)

    def _admit(self, now: float, at: float) -> Effects:
        self._received += 1
        is_first = not self._arrivals
        if len(self._arrivals) < self.slots:
            self._arrivals.append(at)
        else:  # only if the control unit was misinformed
            self._overflowed += 1
        self._peak = max(self._peak, len(self._arrivals))
        if is_first:
            self._asked_at = now
        return self._tell(asks=is_first)

    def _send_on(self, now: float, order: Dispatch) -> Effects:
        came_at = self._arrivals.popleft()
        due_at = self._asked_at + order.waited if order.waited else max(came_at, self._last_left_at)
        self._last_left_at = at = min(max(due_at, now - self.slack), now)
        self._job_time += at - came_at
        self._sent += 1
        self._asked_at = now
        return [Send(self.next[order.choice - 1], Arrival(at)), *self._tell(asks=bool(self._arrivals))]

    def _tell(self, *, asks: bool) -> Effects:
        yield Send(CONTROL_UNIT, QueueState(self._received, (len(self._arrivals),)))
        if asks:
            yield Send(CONTROL_UNIT, Request(self._sent))
