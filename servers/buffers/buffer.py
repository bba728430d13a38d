"""A first-come, first-served server with a finite buffer. A job that finds every slot taken is lost."""

from dataclasses import dataclass

from apportion.protocol.messages.message import Message
from apportion.protocol.messages.queueing import Arrival
from apportion.protocol.roles.role import Effects
from apportion.servers.queue_server import QueueServer

ARRIVAL, DEPARTURE = "arrival", "departure"


@dataclass(slots=True)
class Slots:
    """The buffer as a timed automaton, whose state is its number of jobs. The one in service takes a slot too."""

    count: int

    def feasible(self, state: int) -> tuple[str, ...]:
        return (DEPARTURE, ARRIVAL) if state else (ARRIVAL,)

    def after(self, state: int, event: str) -> int:
        return state - 1 if event == DEPARTURE else state + (state < self.count)


@dataclass(kw_only=True)
class Buffer(QueueServer):
    """A server of the buffer problem, with room for `slots` jobs.

    Its jobs do not go on to another role, so it sets no timer for departures. It processes them when it is next called.
    """

    slots: int

    def __post_init__(self) -> None:
        super().__post_init__()
        self.room = Slots(self.slots)  # the slots open to new jobs; fewer than `slots` while one is being vacated
        self.jobs = self.arrived = self.lost = 0
        self.done_at = 0.0  # when the job in service ends
        self._service_time = self._arrived_at = self._clock = 0.0

    def observe(self, event: str, lifetime: float) -> None:
        """Is called for each arrival and departure, with the time for which that event had been pending."""

    def start(self, now: float) -> Effects:
        self._arrived_at = self._clock = now
        return self.sample(now)

    def wake(self, now: float, timer: str) -> Effects:
        return self.sample(now)

    def receive(self, now: float, sender: str, message: Message) -> Effects:
        assert isinstance(message, Arrival)
        self.serve_until(min(message.at, now + self.sample_every))  # bounded, in case the sender's clock is far ahead
        self.observe(ARRIVAL, self._clock - self._arrived_at)
        self._arrived_at = self._clock
        before, self.jobs = self.jobs, self.room.after(self.jobs, ARRIVAL)
        self.arrived += 1
        self.lost += self.jobs == before
        if self.jobs > before == 0:
            self._begin_service(self._clock)
        return ()

    def serve_until(self, time: float) -> None:
        self._clock = max(self._clock, time)
        while self.jobs and self.done_at <= self._clock:
            self.jobs = self.room.after(self.jobs, DEPARTURE)
            self.observe(DEPARTURE, self._service_time)
            if self.jobs:
                self._begin_service(self.done_at)

    def figures(self, now: float) -> dict[str, float]:
        return {"arrived": self.arrived, "lost": self.lost, "slots": self.slots}

    def _begin_service(self, at: float) -> None:
        self._service_time = self.service_time()
        self.done_at = at + self._service_time
