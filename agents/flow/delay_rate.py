"""Pacing by delay feedback (Dalalah, equations 5 and 6)."""

from dataclasses import dataclass

from apportion.protocol.roles.draws import stream
from apportion.protocol.roles.role import Effects, SetTimer

from .flow_agent import FlowAgent


@dataclass(kw_only=True)
class DelayRate(FlowAgent):
    """Paces jobs so that `queue_limit` of them wait in queues.

    `rate` is x, `multiplier` η, `waited` τ, `queue_limit` κ, `max_rate` M and `step` δ.
    """

    step: float
    max_rate: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self.multiplier = 0.0
        self.rate = self.max_rate
        self._due_at = 0.0

    def on_join(self, now: float) -> Effects:
        # Agents share no clock, so each starts at its own point between two jobs.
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
        self._due_at += 1 / self.rate  # from when it was due, so that a late timer does not lower the rate
        yield SetTimer("job", self._due_at)

    def state(self) -> dict[str, float]:
        return {"pace": self.rate, "multiplier": self.multiplier}
