"""A flow rule that keeps a window of jobs in flight, and sends a new job when one returns."""

import math
from collections import deque
from dataclasses import dataclass

from apportion.protocol.roles.draws import stream
from apportion.protocol.roles.role import Effect, Effects, SetTimer

from .flow_agent import FlowAgent
from .window import Window

_FIRST_TIMEOUT = 0.05  # as a fraction of the run's duration; used until a round trip has been measured
_TIMEOUT_TRIPS = 8.0  # the timeout, in round trips
_BURST = 4  # the jobs that may be sent in one burst under `max_rate`


@dataclass(kw_only=True)
class DelayWindow(FlowAgent):
    """Keeps W jobs in flight, and sizes W as `Window` does, so that `queue_limit` of them wait in queues.

    A job that has not returned after `timeout` is presumed lost. The agent never sends faster than `max_rate`.
    """

    duration: float  # of the run

    def __post_init__(self) -> None:
        super().__post_init__()
        self.timeout = _FIRST_TIMEOUT * self.duration
        self.window = Window(self.queue_limit)
        self._rounding = stream(self.seed, self.name, "rounding")
        self._places = self.window.places(self._rounding.random())
        self._in_flight: deque[tuple[int, float]] = deque()  # each job's number, and when it was sent
        self._paced_to = -math.inf
        self._wakes_at = math.inf

    def on_join(self, now: float) -> Effects:
        return self._fill(now)

    def on_delay(self, now: float, waited: float) -> Effects:
        in_flight, window = self._in_flight, self.window
        is_full = len(in_flight) >= self._places
        # Jobs return in order, so any job sent before this one is lost.
        while in_flight and in_flight[0][0] <= self.returned:
            number, sent_at = in_flight.popleft()
            if number == self.returned:
                trip = now - sent_at
                window.on_return(waited if waited < trip else trip, trip, is_full)
                longer = trip if trip > window.round_trip else window.round_trip
                self.timeout = _TIMEOUT_TRIPS * longer or self.timeout
        self._places = window.places(self._rounding.random())
        return self._fill(now)

    def on_timer(self, now: float) -> Effects:
        self._wakes_at = math.inf
        if self._in_flight and self._in_flight[0][1] + self.timeout <= now:
            while self._in_flight and self._in_flight[0][1] + self.timeout <= now:
                self._in_flight.popleft()
            self.timeout *= 2
        return self._fill(now)

    def state(self) -> dict[str, float]:
        return {"window": self.window.size}

    def _fill(self, now: float) -> Effects:
        in_flight = self._in_flight
        effects: list[Effect] = []
        while len(in_flight) < self._places and self._paced_to <= now:
            effects.append(self.send_job())
            in_flight.append((self.sent, now))
            if self.max_rate < math.inf:
                self._paced_to = max(self._paced_to, now - _BURST / self.max_rate) + 1 / self.max_rate
        due_at = in_flight[0][1] + self.timeout if len(in_flight) >= self._places else self._paced_to
        if due_at < self._wakes_at:  # waking too early is harmless, and cheaper than a new timer for each job
            self._wakes_at = due_at
            effects.append(SetTimer("job", due_at))
        return effects
