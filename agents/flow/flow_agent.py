"""What the flow rules have in common: joining, leaving, numbering jobs and keeping count of them."""

import functools
import math
from abc import abstractmethod
from dataclasses import dataclass
from random import Random

from apportion.protocol.messages.encoding import BadMessageError, StaleMessageError
from apportion.protocol.messages.flow import Delay, Job
from apportion.protocol.messages.message import Message
from apportion.protocol.roles.draws import stream
from apportion.protocol.roles.role import SAMPLE, Effects, Finish, RoleError, Send, SetTimer
from apportion.protocol.roles.timed import TimedRole
from apportion.protocol.text import quote


@dataclass(kw_only=True)
class FlowAgent(TimedRole):
    """An agent's rule in a flow algorithm. Write `on_join` and `on_delay`, and `on_timer` if it sets a timer.

    Each returns or yields effects: `self.send_job()` to send a job now, and `SetTimer(name, at)` to be woken.
    """

    name: str
    seed: int
    route: list[str]
    queue_limit: float  # how many of its jobs should be waiting
    max_rate: float  # may be infinite
    join: float

    def __post_init__(self) -> None:
        self._onward = tuple(self.route[1:])
        self.sent = 0
        self.returned = 0  # jobs come back in order, so this is the highest number heard of

    @functools.cached_property
    def random(self) -> Random:
        return stream(self.seed, self.name, "rule")

    @abstractmethod
    def on_join(self, now: float) -> Effects:
        """The agent begins."""

    @abstractmethod
    def on_delay(self, now: float, waited: float) -> Effects:
        """The job numbered `returned` is done, and waited so long in the queues of its route."""

    def on_timer(self, now: float) -> Effects:
        raise RoleError(f"{type(self).__name__} sets a timer, so it needs a method `on_timer`")

    def state(self) -> dict[str, float]:
        """The rule's own variables, for the time series."""
        return {}

    def send_job(self) -> Send:
        self.sent += 1
        return Send(self.route[0], Job(self.name, self.sent, self._onward, 0.0))

    def require_finite(self, value: float, what: str, now: float) -> None:
        if not math.isfinite(value):
            raise RoleError(f"agent {quote(self.name)}: {what} is {value} at time {now:.6g}")

    def start(self, now: float) -> Effects:
        yield SetTimer("join", self.join) if self.join < self.until else Finish()

    def receive(self, now: float, sender: str, message: Message) -> Effects:
        assert type(message) is Delay
        if not 0.0 <= message.waited <= 1e6 * self.until:
            raise BadMessageError("no job has waited so long")
        if not self.returned < message.number <= self.sent:  # a higher one was sent before a crash
            raise StaleMessageError
        self.returned = message.number
        return self.on_delay(now, message.waited)

    def ignoring(self, signal: Message) -> Message | None:
        assert isinstance(signal, Delay)
        return Delay(signal.number, 0.0)

    def wake(self, now: float, timer: str) -> Effects:
        if timer == "join":
            return [*self.sample(now), *self.on_join(now)]
        return self.sample(now) if timer == SAMPLE else self.on_timer(now)

    def figures(self, now: float) -> dict[str, float]:
        return {"sent": self.sent, "in_flight": self.sent - self.returned} | self.state()
