"""A log of what one role has sent and received on each of its links, for the observer.

Neither end of a link can tell on its own that the link is cut or slow. The observer can, by comparing the logs of the
two ends. The logs also show how far a role had progressed at its last report, and how its traffic grew over the run.

Times are in seconds since the start of the run. A position is a round, or else a model time.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Annotated, Any

import msgspec
from msgspec import Meta, Struct, field

QUIET_SECONDS = 0.25
"""A gap of more than this many seconds between two messages on a link counts as a pause."""

_FIRST_PROBE = 4
_PROBE_GROWTH = 8  # both ends time the same few messages, whose numbers grow by one part in this many
_MARK_GROWTH = 1.02  # the bytes sent are recorded at positions that grow by this factor, to keep the list short

_Count = Annotated[int, Meta(ge=0)]
_Number = Annotated[float, Meta(ge=-1, le=1e19)]


class LinkEnd(Struct, array_like=True, gc=False):
    """The counts and the times of the messages in one direction of one link, as one of its ends saw them."""

    messages: _Count = 0  # messages received, or accepted by the socket for sending
    failed: _Count = 0  # messages that the socket did not accept
    seconds: _Number = 0.0  # the time of the latest message, including failed ones
    position: _Number = -1.0
    resumed_seconds: _Number = 0.0  # the time of the first message after the latest pause
    probes: list[tuple[_Count, _Number]] = field(default_factory=list)  # (number, time), since the last report
    next_probe: _Count = _FIRST_PROBE

    def note(self, seconds: float, position: float) -> None:
        if seconds - self.seconds > QUIET_SECONDS:
            self.resumed_seconds = seconds
        if position > self.position:
            self.position = position
        self.seconds = seconds
        self.messages += 1
        if self.messages == self.next_probe:
            self.probes.append((self.messages, seconds))
            self.next_probe += max(_FIRST_PROBE, self.messages // _PROBE_GROWTH)


class LinkReport(Struct, array_like=True):
    """A role's log in the form that is sent to the observer. It covers the lifetime of one process."""

    began_seconds: _Number
    seconds: _Number
    position: _Number
    sent: dict[str, LinkEnd]  # by receiver, with a broadcast under `EVERYONE`
    heard: dict[str, LinkEnd]  # by sender
    marks: list[tuple[_Number, _Count]]  # since the last report: positions, with the wire bytes sent before each


class LinkLog:
    """Records the messages on all of one role's links."""

    def __init__(self, wire_bytes: Callable[[], int]) -> None:
        self.heard: defaultdict[str, LinkEnd] = defaultdict(LinkEnd)
        self._sent: defaultdict[str, LinkEnd] = defaultdict(LinkEnd)
        self._wire_bytes = wire_bytes
        self._began_seconds = 0.0
        self._marks: list[tuple[float, int]] = []
        self._next_mark_at = 0.0

    def begin(self, seconds: float) -> None:
        """Starts the log, and resets the times of earlier messages, which were taken before the clock was set."""
        self._began_seconds = seconds
        for end in self.heard.values():
            end.seconds, end.resumed_seconds, end.position, end.probes = seconds, seconds, -1.0, []

    def note_sent(self, to: str, seconds: float, position: float) -> None:
        """Records a sent message. Call this before the message's bytes are counted."""
        if position >= self._next_mark_at:
            self._marks.append((position, self._wire_bytes()))
            self._next_mark_at = max(position * _MARK_GROWTH, 1e-9)
        self._sent[to].note(seconds, position)

    def note_failed(self, to: str, seconds: float) -> None:
        end = self._sent[to]
        if seconds - end.seconds > QUIET_SECONDS:
            end.resumed_seconds = seconds
        end.failed, end.seconds = end.failed + 1, seconds

    def latest_round(self, senders: Iterable[str]) -> float:
        """Returns the latest round of any message that the role has sent, or has received from these senders."""
        ends = [*self._sent.values(), *(self.heard[name] for name in senders if name in self.heard)]
        return max([end.position for end in ends], default=-1.0)

    def report(self, seconds: float, position: float) -> Any:
        """Returns a `LinkReport` as plain data, and clears the probes and marks that it contains."""
        report = LinkReport(self._began_seconds, seconds, position, dict(self._sent), dict(self.heard), self._marks)
        data, self._marks = msgspec.to_builtins(report), []
        for end in (*self._sent.values(), *self.heard.values()):
            end.probes.clear()
        return data
