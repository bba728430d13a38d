"""Faults are roles that wrap a role, so both drivers inject them alike and a seed repeats them.

From the outside in, a `CrashInjector` crashes the role, a `LossyLink` spoils what it hears, and a `ClockDrift` skews
its time. The role inside is told nothing of them.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from apportion.protocol.messages.message import Message
from apportion.protocol.roles.role import Effects, Report, Role

RESUMED = "resumed"
"""The topic of the report that a role is back after a crash."""

CHEATED = "cheated"
"""The topic of the report that an agent has acted on a false signal. One whose rule defines none only hears nothing."""

Span = Sequence[float]  # from one position until just before another, which may be infinite


@dataclass(kw_only=True)
class RoleFaults:
    """One role's share of a scenario's faults, as plain data."""

    seed: int
    loss: float = 0.0
    duplicate: float = 0.0
    delay: float = 0.0
    jitter: float = 0.0
    pace: float = 1.0  # of its clock
    crashes: list[Span] = field(default_factory=list)
    cheats: list[Span] = field(default_factory=list)
    cuts: dict[str, list[Span]] = field(default_factory=dict)  # by the neighbour that it cannot hear


def end_of(spans: Sequence[Span], position: float) -> float:
    """The end of the span that holds the position, or 0 if none does."""
    for start, end in spans:
        if start <= position < end:
            return end
    return 0


class Wrapper(Role):
    """Passes every event on to the role inside. A fault overrides those that it changes."""

    _role: Role

    def start(self, now: float) -> Effects:
        return self._role.start(now)

    def resume(self, now: float) -> Effects:
        return self._role.resume(now)

    def receive(self, now: float, sender: str, message: Message) -> Effects:
        return self._role.receive(now, sender, message)

    def wake(self, now: float, timer: str) -> Effects:
        return self._role.wake(now, timer)

    def stop(self, now: float) -> Effects:
        return self._role.stop(now)

    def snapshot(self, now: float) -> Iterable[Report]:
        return self._role.snapshot(now)
