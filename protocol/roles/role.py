"""A role is a state machine. It receives an event with the current time, and returns effects for its driver.

It has no socket, clock, thread or global random generator, so the cluster and the simulator run the same objects.
A role is built from its settings alone, which are plain data passed as keyword arguments.

A driver guarantees the following:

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
    """Sends a message at the time `at`. A role that knows when it will send can use this in place of a timer."""

    at: float
    to: str
    message: Message


class Broadcast(Struct, gc=False):
    """Sends a message to every agent that follows this role."""

    message: Message


class SetTimer(Struct, gc=False):
    """An effect that sets a timer. A `FlowAgent` returns one to have its method `on_timer` called later.

    - `name` identifies the timer. A pending timer with the same name is replaced. The names "join" and "sample" are
      reserved, because a `FlowAgent` uses them itself.
    - `at` is the time at which the timer fires, on the same clock as `now`. It fires once, at that time or later.
    """

    name: str
    at: float


class Report(Struct, gc=False):
    """Sends values to the observer. It is not counted as traffic. `at` is a round or a model time."""

    topic: str
    at: float
    values: tuple[Any, ...]


class Finish(Struct, gc=False):
    """Tells the driver that the role has finished. The run is over when all roles have."""


class Drop(Struct, gc=False):
    """Counts a message that was dropped, under `reason`."""

    reason: str


class Crash(Struct, gc=False):
    """Tells the driver to kill the role, and to restart it in time for `back_at`. Only injected faults use this."""

    at: float
    back_at: float


Effect = Send | SendAt | Broadcast | SetTimer | Report | Finish | Drop | Crash
Effects = Iterable[Effect]

SAMPLE = "sample"
"""The topic of a role's regular reports of its state. The last one comes as it finishes or is stopped."""


class RoleError(Exception):
    """An error that ends the run. Its text names the role and the cause."""


class Role:
    """The base class of agents, servers and control units. Each method handles one event and returns its effects."""

    heeds_signals_from = 0  # a broadcast signal of an earlier round has no effect, so a driver may skip it

    def start(self, now: float) -> Effects:
        return ()

    def resume(self, now: float) -> Effects:
        """Called in place of `start` after a crash. The role is a new object, with its settings but no old state."""
        return self.start(now)

    def receive(self, now: float, sender: str, message: Message) -> Effects:
        """Handles a message. To have it dropped and counted, raise `BadMessageError` before changing any state."""
        return ()

    def wake(self, now: float, timer: str) -> Effects:
        """Called when a timer fires. `timer` is the `name` of the `SetTimer` that set it."""
        return ()

    def stop(self, now: float) -> Effects:
        """Called if the run ends before the role has finished. It is the role's last chance to report."""
        return ()

    def snapshot(self, now: float) -> Iterable[Report]:
        """Returns what the role would report if it were stopped now. The next sample replaces the one returned here.

        A driver calls this about once a second, so that little is lost if a process is killed. The calls follow real
        time and differ from run to run, so this method must not change what the role does later.
        """
        return ()

    def ignoring(self, signal: Message) -> Message | None:
        """For the fault `cheat`: returns the false signal that a cheating agent uses in place of this one, or None."""
        return None
