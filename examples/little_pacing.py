"""A flow rule from Little's law: send at the rate that keeps `queue_limit` jobs waiting, by the latest waits."""

from dataclasses import dataclass
from typing import ClassVar

from apportion.problems import FlowAgent, FlowAlgorithm, Parameter, RoleSpec, SetTimer


@dataclass(kw_only=True)
class Pacer(FlowAgent):
    """On each reported wait τ:  w ← w + s·(τ − w).  Jobs leave at the rate x = min(κ/w, M).

    w is `wait`, s is `smoothing`, κ is `queue_limit` and M is `max_rate`.
    """

    smoothing: float
    wait: float = 0.0
    due_at: float = 0.0

    def on_join(self, now):
        self.due_at = now
        return self.on_timer(now)

    def on_delay(self, now, waited):
        self.wait += self.smoothing * (waited - self.wait)
        return []

    def on_timer(self, now):
        self.due_at += max(self.wait / self.queue_limit, 1 / self.max_rate)
        return [self.send_job(), SetTimer("job", self.due_at)]


class LittlePacing(FlowAlgorithm):
    name = "little-pacing"
    parameters: ClassVar = {"smoothing": Parameter(float, 0.5, above=0, at_most=1)}
    needs_max_rate = True

    def agent(self, parameters):
        return RoleSpec(Pacer)
