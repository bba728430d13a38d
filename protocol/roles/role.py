"""A role is a state machine: an event goes in with the time, and effects come out.

It has no socket, clock, thread or global random generator, so the cluster and the simulator run the same objects.
A role is built from its settings alone, which are plain data passed as keyword arguments.

A driver owes a role this:

- `start` comes first, at time 0, once every link is open. Nothing follows `Finish`.
- One event is handled at a time, and `now` never goes back.
- Messages from one sender arrive in the order sent.
- A timer fires once, at its time or later. So does a `SendAt`, in the order of their times, unless the role has
  finished or crashed by then.
- A role that has not finished when the run ends gets `stop`.
"""

from collections.abc import Iterable
from typing import Any

from msgspec import Struct

from apportion.protocol.messages.message import Message


class Send(Struct, gc=False):
    """Sends a message to the neighbour named `to`."""

    to: str
    message: Message


class SendAt(Struct, gc=False):
    """Saves a role that knows when it will send from waking to do so."""

    at: float
    to: str
    message: Message


class Broadcast(Struct, gc=False):
    """To every agent that follows this role."""

    message: Message


class SetTimer(Struct, gc=False):
    """Replaces any pending timer of the same name."""

    name: str
    at: float


class Report(Struct, gc=False):
    """One way to the observer, outside the counted traffic. `at` is a round or a model time."""

    topic: str
    at: float
    values: tuple[Any, ...]


class Finish(Struct, gc=False):
    """The role has played its part. The run is over when all have."""


class Drop(Struct, gc=False):
    """Counts a message that was not handed on."""

    reason: str


class Crash(Struct, gc=False):
    """For injected faults alone: the driver is to kill the role, and to start a new one in time for `back_at`."""

    at: float
    back_at: float


Effect = Send | SendAt | Broadcast | SetTimer | Report | Finish | Drop | Crash
Effects = Iterable[Effect]

SAMPLE = "sample"
"""The topic of a role's regular reports of its state. The last one comes as it finishes or is stopped."""


class RoleError(Exception):
    """The run cannot go on. The text names the role and says whose fault it is."""


class Role:
    """The base class of agents, servers and control units. Each method handles one event and returns its effects."""

    heeds_signals_from = 0  # a broadcast signal of an earlier round changes nothing, so a driver may leave it out

    def start(self, now: float) -> Effects:
        return ()

    def resume(self, now: float) -> Effects:
        """Comes in place of `start` after a crash. The role is new, with its settings and no memory of the run."""
        return self.start(now)

    def receive(self, now: float, sender: str, message: Message) -> Effects:
        """May raise `BadMessageError` before changing any state, to have the message dropped and counted."""
        return ()

    def wake(self, now: float, timer: str) -> Effects:
        return ()

    def stop(self, now: float) -> Effects:
        """The run is cut short: the last chance to report."""
        return ()

    def snapshot(self, now: float) -> Iterable[Report]:
        """What the role would report if it were stopped now. Its sample stands only until the next one comes.

        A driver asks about once a second, so that little is lost if a process is killed. That is by the real clock, so
        the answer must change nothing that the role does later.
        """
        return ()

    def ignoring(self, signal: Message) -> Message | None:
        """What an agent that ignores this signal acts on in its place, if anything. It serves the fault `cheat`."""
        return None
