"""Runs every role in one process on virtual time.

Each role gets its own copy of the settings that it would get on the cluster, and uses the same gate. A message is
encoded and decoded as on the cluster, but is decoded only once: the receiver gets the copy that the sender's gate
decoded to check it. Messages take no time and arrive in the order sent.
"""

import contextlib
import gc
import itertools
from collections import deque
from collections.abc import Iterator
from heapq import heappop, heappush
from time import perf_counter

from msgspec.structs import replace

from apportion.deploy.hooks import LauncherHooks
from apportion.problems.conditions import Conditions
from apportion.problems.plan import Delivery, Plan
from apportion.problems.scoring.recording import Recording
from apportion.protocol.gate import SNAPSHOT_SECONDS, Gate
from apportion.protocol.messages.message import Message
from apportion.protocol.roles.config import RoleConfig
from apportion.protocol.roles.role import RoleError, SendAt
from apportion.protocol.roles.settings import pack, unpack

from .followers import Followers

_CHECK_SECONDS = 0.1  # between two checks for an interruption
_COLLECT_SECONDS_PER_ROLE = 1e-3  # between two collections of all roles' reports, which take a fiftieth of that
_BATCH_SECONDS = 0.001  # between two readings of the clock, unless one step takes longer
_RESTART = "\0restart"  # the timer that ends a crash


class _RolePort:
    """The simulator's implementation of the gate's `Port`, for one role."""

    def __init__(self, simulator: "Simulator", config: RoleConfig, stands_for: int) -> None:
        self._simulator = simulator
        self._ports, self._messages = simulator.ports, simulator.messages
        self._events, self._event_numbers = simulator.events, simulator.event_numbers
        self.name = config.name
        self.stands_for = stands_for
        self.followers: Followers[_RolePort] = Followers()
        self.timers: dict[str, int] = {}  # the event number of each pending timer
        self._data = pack(config.to_data())
        self._down_at = 0.0
        # Whether it has sent since the last `wire_bytes`, and that result.
        self.has_sent, self._counted_bytes = False, 0
        self.first_event_number = 0  # events with lower numbers were set before the role finished or crashed
        self.gate = self._new_gate()

    def wire_bytes(self) -> int:
        if self.has_sent:
            self.has_sent, self._counted_bytes = False, self.gate.traffic.wire_bytes()
        return self._counted_bytes

    def follow(self) -> None:
        for name in self.gate.config.follows:
            self._ports[name].followers.add(self, self.stands_for, self.gate.heeds_signals_from)

    def send(self, to: str, payload: bytes, message: Message) -> bool:
        self.has_sent = True
        self._messages.append((self._ports[to], self.name, len(payload), message))
        return True

    def broadcast(self, payload: bytes, message: Message) -> int:
        self.has_sent = True
        messages, name, size_bytes = self._messages, self.name, len(payload)
        for follower in self.followers.of(message):
            messages.append((follower, name, size_bytes, replace(message)))
        return self.followers.copies

    def set_timer(self, name: str, at: float) -> None:
        number = self.timers[name] = next(self._event_numbers)
        heappush(self._events, (at, number, self, name))

    def hold(self, effect: SendAt) -> None:
        heappush(self._events, (effect.at, next(self._event_numbers), self, effect))

    def finish(self) -> None:
        self._simulator.playing -= 1
        self.first_event_number = next(self._event_numbers)
        self._stop_following()

    def crash(self, at: float, back_at: float) -> None:
        simulator = self._simulator
        simulator.recording.note(self.name, self.gate.news())
        simulator.recording.note_crash(self.name, at)
        simulator.bytes_before_crashes += self.gate.traffic.wire_bytes()
        self._down_at, self.gate, self.timers = at, self._new_gate(), {}
        self.first_event_number = next(self._event_numbers)
        self._counted_bytes = 0
        self.gate.finished = True  # so that it ignores messages and reports nothing until it restarts
        restart_at = simulator.conditions.clock.restart_at(simulator.now, back_at, simulator.conditions.length)
        if restart_at is None:
            self.finish()
        else:
            self._stop_following()
            self.set_timer(_RESTART, restart_at)

    def restart(self) -> None:
        self.gate = self._new_gate()
        self.follow()
        self.gate.greet()
        self.gate.start_again(self._simulator.now, self._down_at)

    def _stop_following(self) -> None:
        for name in self.gate.config.follows:
            self._ports[name].followers.remove(self)

    def _new_gate(self) -> Gate:
        config = RoleConfig.from_data(unpack(self._data))
        return Gate(
            config, self._simulator.conditions.clock, self, stands_for=self.stands_for, on_sample=self._simulator.mark
        )


class Simulator:
    """Delivers messages and timers to the roles' gates, one event at a time."""

    def __init__(self, plan: Plan, conditions: Conditions, *, count_as_unpacked: bool = False) -> None:
        """With `count_as_unpacked`, traffic is counted as if each agent had its own process."""
        self.conditions = conditions
        self.recording = Recording("simulator", unpacked=count_as_unpacked)
        self.now = 0.0
        self.bytes_before_crashes = 0
        self.messages: deque[tuple[_RolePort, str, int, Message]] = deque()  # receiver, sender, size in bytes, message
        self.events: list[tuple[float, int, _RolePort, str | SendAt]] = []  # a heap of timers and delayed sends
        self.event_numbers = itertools.count()
        self.ports: dict[str, _RolePort] = {}
        for name, planned in plan.roles.items():
            self.ports[name] = _RolePort(self, planned.config, max(len(planned.agents), 1) if count_as_unpacked else 1)
        self.playing = len(self.ports)
        for name, port in self.ports.items():
            self.recording.roles[name].stands_for = port.stands_for
            port.follow()

    def start(self) -> None:
        for port in self.ports.values():
            port.gate.greet()
        for port in self.ports.values():
            port.gate.start(self.now)

    def step(self, steps: int = 1) -> None:
        """Runs `steps` steps. Each delivers the next message or, if none is waiting, handles the earliest event."""
        messages, events, now = self.messages, self.events, self.now
        for _ in itertools.repeat(None, steps):
            if messages:
                port, sender, size_bytes, message = messages.popleft()
                port.gate.hear(now, sender, size_bytes, message)
                continue
            if not self.playing:
                return
            try:
                at, number, port, due = heappop(events)
            except IndexError:
                raise RoleError("the roles are all waiting for each other") from None
            if type(due) is SendAt:
                if number >= port.first_event_number:
                    now = self.now = at if at > now else now
                    port.gate.send(due.to, due.message)
            elif type(due) is str and port.timers.get(due) == number:
                now = self.now = at if at > now else now
                port.restart() if due is _RESTART else port.gate.wake(now, due)

    def stop(self) -> None:
        for port in self.ports.values():
            try:
                port.gate.stop(self.now)
            except RoleError as error:  # the other roles can still report
                self.recording.fail(str(error))

    def mark(self, position: float) -> None:
        self.recording.mark(position, self._wire_bytes)

    def _wire_bytes(self) -> int:
        return sum([port.wire_bytes() for port in self.ports.values()], self.bytes_before_crashes)

    def snapshot(self) -> None:
        for port in self.ports.values():
            port.gate.snapshot(self.now)

    def tell(self) -> None:
        """Adds each role's latest reports and counts to the recording."""
        for name, port in self.ports.items():
            self.recording.note(name, port.gate.news())


@contextlib.contextmanager
def _older_objects_frozen() -> Iterator[None]:
    """Keeps the garbage collector from walking through every loaded library while the run lasts."""
    with contextlib.ExitStack() as stack:
        if not gc.get_freeze_count():  # a program that has frozen objects itself is left alone
            gc.freeze()
            stack.callback(gc.unfreeze)
        yield


@_older_objects_frozen()
def simulate(plan: Plan, conditions: Conditions, hooks: LauncherHooks, *, count_as_unpacked: bool) -> Recording:
    began_at = perf_counter()
    try:
        simulator = Simulator(plan, conditions, count_as_unpacked=count_as_unpacked)
    except RoleError as error:
        return Recording("simulator", status="failed", failure=str(error))
    recording = simulator.recording
    started_at = snapshot_at = collected_at = perf_counter()
    recording.start_seconds = started_at - began_at
    try:
        simulator.start()
        while simulator.playing and not hooks.interrupted:
            _play_for(simulator, _CHECK_SECONDS)
            if simulator.playing and perf_counter() - collected_at < len(plan.roles) * _COLLECT_SECONDS_PER_ROLE:
                continue
            collected_at = perf_counter()
            if perf_counter() - snapshot_at >= SNAPSHOT_SECONDS:
                snapshot_at = perf_counter()
                simulator.snapshot()
            simulator.tell()
            recording.run_seconds = perf_counter() - started_at
            hooks.progress(recording)
        if simulator.playing:
            recording.status = "interrupted"
    except RoleError as error:
        recording.fail(str(error))
    simulator.stop()
    simulator.tell()
    recording.run_seconds = perf_counter() - started_at
    return recording


def deliveries(plan: Plan, conditions: Conditions) -> tuple[list[Delivery], Recording]:
    """Simulates a whole run. Returns every message in the order of delivery, and the recording."""
    simulator, kept = Simulator(plan, conditions), []
    simulator.start()
    while simulator.playing:
        if simulator.messages:
            port, sender, _, message = simulator.messages[0]
            kept.append(Delivery(sender, port.name, message))
        simulator.step()
    simulator.stop()
    simulator.tell()
    return kept, simulator.recording


def _play_for(simulator: Simulator, seconds: float) -> None:
    """Runs the simulator for about `seconds` of real time, reading the clock only between batches of steps.

    A step may take a microsecond, or be the turn of a million agents. So batches grow only while they are quick.
    """
    steps, began_at = 1, perf_counter()
    stop_at = began_at + seconds
    while simulator.playing and began_at < stop_at:
        simulator.step(steps)
        ended_at = perf_counter()
        steps, began_at = 2 * steps if ended_at - began_at < _BATCH_SECONDS else max(steps // 8, 1), ended_at
