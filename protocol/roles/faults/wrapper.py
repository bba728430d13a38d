"""Each fault is a role that wraps another, so both drivers inject faults identically and a seed reproduces them.

The outermost wrapper is a `CrashInjector`, which crashes the role. Inside it a `LossyLink` loses and delays messages,
and inside that a `ClockDrift` changes the speed of the role's clock. The wrapped role is not told of them.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from apportion.protocol.messages.message import Message
from apportion.protocol.roles.role import Effects, Report, Role

RESUMED = "resumed"
"""The topic of the report that a role has resumed after a crash."""

CHEATED = "cheated"
"""The topic of the report that an agent has acted on a false signal.

If a cheating agent's rule defines no false signal, the agent just receives no signal, and this is not reported.
"""

Span = Sequence[float]  # a start position (included) and an end position (excluded), which may be infinite


@dataclass(kw_only=True)
class RoleFaults:
    """The faults of a scenario that apply to one role, as plain data."""

    seed: int
    loss: float = 0.0
    duplicate: float = 0.0
    delay: float = 0.0
    jitter: float = 0.0
    pace: float = 1.0  # how fast its clock runs, relative to the driver's
    crashes: list[Span] = field(default_factory=list)
    cheats: list[Span] = field(default_factory=list)
    cuts: dict[str, list[Span]] = field(default_factory=dict)  # when it is partitioned from each neighbour


def end_of(spans: Sequence[Span], position: float) -> float:
    """Returns the end of the span that contains the position, or 0 if none does."""
    for start, end in spans:
        if start <= position < end:
            return end
    return 0


class Wrapper(Role):
    """Passes every event to the wrapped role. A fault overrides the methods for the events that it changes."""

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
