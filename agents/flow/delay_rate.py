"""Pacing by delay feedback (Dalalah, equations 5 and 6)."""

from dataclasses import dataclass

from apportion.protocol.roles.draws import stream
from apportion.protocol.roles.role import Effects, SetTimer

from .flow_agent import FlowAgent

_STEP_SCALE = 0.1  # δκ², which is dimensionless; the paper's example has δ = 0.001 and κ = 10


@dataclass(kw_only=True)
class DelayRate(FlowAgent):
    """Paces jobs so that `queue_limit` of them wait in queues.

    On each reported wait τ:  η ← max(0, η + δ(xτ − κ)),  then  x = 1 / (ητ + 1/M).
    x is `rate`, η is `multiplier`, δ is `step`, κ is `queue_limit` and M is `max_rate`.
    """

    step: float = 0.0  # if 0, the step is computed from κ

    def __post_init__(self) -> None:
        super().__post_init__()
        self.step = self.step or _STEP_SCALE / self.queue_limit**2
        self.multiplier = 0.0
        self.rate = self.max_rate
        self._due_at = 0.0

    def on_join(self, now: float) -> Effects:
        # Agents share no clock, so each sends its first job after a random part of the time between jobs.
        self._due_at = now + stream(self.seed, self.name, "first job").random() / self.rate
        yield SetTimer("job", self._due_at)

    def on_delay(self, now: float, waited: float) -> Effects:
        old_rate = self.rate
        queued = self.rate * waited  # Little's law
        self.multiplier = max(0.0, self.multiplier + self.step * (queued - self.queue_limit))
        self.require_finite(self.multiplier * waited, "the multiplier", now)
        self.rate = 1 / (self.multiplier * waited + 1 / self.max_rate)
        if self._due_at > now:
            self._due_at = now + (self._due_at - now) * old_rate / self.rate
            yield SetTimer("job", self._due_at)

    def on_timer(self, now: float) -> Effects:
        yield self.send_job()
        self._due_at += 1 / self.rate  # counted from when the job was due, so that a late timer does not lower the rate
        yield SetTimer("job", self._due_at)

    def state(self) -> dict[str, float]:
        return {"pace": self.rate, "multiplier": self.multiplier}
