"""What the flow rules have in common: joining, leaving, and numbering and counting jobs."""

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
    """The base class of an agent's rule in a flow algorithm. It decides when the agent sends its jobs.

    A subclass defines `on_join` and `on_delay`, and also `on_timer` if it sets a timer. Each is given the model time
    `now`, and returns or yields effects:

    - `self.send_job()` sends a job at once.
    - `SetTimer("job", at)` has `on_timer` called at the model time `at`.

    Jobs are numbered from 1. `sent` is the number of the last job sent, and `returned` that of the last job returned.
    """

    name: str
    """The agent's name."""
    seed: int
    """The run's seed."""
    route: list[str]
    """The names of the servers that each job visits, in order."""
    queue_limit: float
    """How many of the agent's jobs should be waiting in queues."""
    max_rate: float
    """The most jobs that the agent should send in a unit of model time. It may be infinite."""
    join: float
    """The model time at which the agent starts."""

    def __post_init__(self) -> None:
        self._onward = tuple(self.route[1:])
        self.sent = 0
        self.returned = 0  # jobs return in order, so this is the highest number that has returned

    @functools.cached_property
    def random(self) -> Random:
        """The agent's own random generator. The same seed gives the same draws."""
        return stream(self.seed, self.name, "rule")

    @abstractmethod
    def on_join(self, now: float) -> Effects:
        """Called when the agent starts. Returns its first effects, such as a job or a timer."""

    @abstractmethod
    def on_delay(self, now: float, waited: float) -> Effects:
        """Called when the job numbered `self.returned` is done. Returns the effects that follow.

        `waited` is the total time that the job waited in the queues of its route.
        """

    def on_timer(self, now: float) -> Effects:
        """Called when a timer that the rule set is due. Returns the effects that follow."""
        raise RoleError(f"{type(self).__name__} sets a timer, so it needs a method `on_timer`")

    def state(self) -> dict[str, float]:
        """Returns the rule's own variables by name, to be recorded in the time series. By default there are none."""
        return {}

    def send_job(self) -> Send:
        """Numbers the next job, and returns the effect that sends it. The caller must return or yield that effect."""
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
            raise BadMessageError("the reported wait is negative or impossibly long")
        # A number above `sent` belongs to a job from before a crash.
        if not self.returned < message.number <= self.sent:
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
