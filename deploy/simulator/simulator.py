"""Runs every role in one process on virtual time.

Roles get the same settings as on the cluster, as their own copies, and go through the same gate. A message is encoded
and decoded as there, but only once: the receiver gets the copy that the sender's gate decoded as its check.
Messages take no time and arrive in the order sent.
"""

import itertools
from collections import deque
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

_LOOK_UP_SECONDS = 0.1
_TELLING_SECONDS_PER_ROLE = 1e-3  # between two calls on every role for its news, which take a fiftieth of that
_BATCH_SECONDS = 0.001  # between two readings of the clock, unless one step takes longer
_RETURN = "\0return"  # the timer that ends a crash


class _RolePort:
    """One role's port into the simulator."""

    def __init__(self, simulator: "Simulator", config: RoleConfig, stands_for: int) -> None:
        self._simulator = simulator
        self._ports, self._mail = simulator.ports, simulator.mail
        self._agenda, self._tickets = simulator.agenda, simulator.tickets
        self.name = config.name
        self.stands_for = stands_for
        self.followers: Followers[_RolePort] = Followers()
        self.timers: dict[str, int] = {}  # the ticket of each one pending
        self._data = pack(config.to_data())
        self._down_at = 0.0
        self.has_sent, self._counted_bytes = False, 0  # since its bytes were last added up, and their sum then
        self.first_ticket = 0  # what is on the agenda from before it belongs to a role that has ended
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
        self._mail.append((self._ports[to], self.name, len(payload), message))
        return True

    def broadcast(self, payload: bytes, message: Message) -> int:
        self.has_sent = True
        mail, name, size_bytes = self._mail, self.name, len(payload)
        for follower in self.followers.of(message):
            mail.append((follower, name, size_bytes, replace(message)))
        return self.followers.copies

    def set_timer(self, name: str, at: float) -> None:
        ticket = self.timers[name] = next(self._tickets)
        heappush(self._agenda, (at, ticket, self, name))

    def hold(self, letter: SendAt) -> None:
        heappush(self._agenda, (letter.at, next(self._tickets), self, letter))

    def finish(self) -> None:
        self._simulator.playing -= 1
        self.first_ticket = next(self._tickets)
        self._stop_following()

    def crash(self, at: float, back_at: float) -> None:
        simulator = self._simulator
        simulator.recording.note(self.name, self.gate.news())
        simulator.recording.note_crash(self.name, at)
        simulator.bytes_of_the_crashed += self.gate.traffic.wire_bytes()
        self._down_at, self.gate, self.timers = at, self._new_gate(), {}
        self.first_ticket = next(self._tickets)
        self._counted_bytes = 0
        self.gate.finished = True  # deaf, with nothing to tell
        restart_at = simulator.conditions.clock.restart_at(simulator.now, back_at, simulator.conditions.length)
        if restart_at is None:
            self.finish()
        else:
            self._stop_following()
            self.set_timer(_RETURN, restart_at)

    def come_back(self) -> None:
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
        """With `count_as_unpacked`, traffic is what it would be with a process for each agent."""
        self.conditions = conditions
        self.recording = Recording("simulator", unpacked=count_as_unpacked)
        self.now = 0.0
        self.bytes_of_the_crashed = 0
        self.mail: deque[tuple[_RolePort, str, int, Message]] = deque()  # the receiver, the sender and the bytes
        self.agenda: list[tuple[float, int, _RolePort, str | SendAt]] = []  # a heap of timers and held messages
        self.tickets = itertools.count()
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
        """A step delivers the next message or, if none is on its way, does the next thing on the agenda."""
        mail, agenda, now = self.mail, self.agenda, self.now
        for _ in itertools.repeat(None, steps):
            if mail:
                port, sender, size_bytes, message = mail.popleft()
                port.gate.hear(now, sender, size_bytes, message)
                continue
            if not self.playing:
                return
            try:
                at, ticket, port, due = heappop(agenda)
            except IndexError:
                raise RoleError("the roles are all waiting for each other") from None
            if type(due) is SendAt:
                if ticket >= port.first_ticket:
                    now = self.now = at if at > now else now
                    port.gate.send(due.to, due.message)
            elif type(due) is str and port.timers.get(due) == ticket:
                now = self.now = at if at > now else now
                port.come_back() if due is _RETURN else port.gate.wake(now, due)

    def stop(self) -> None:
        for port in self.ports.values():
            try:
                port.gate.stop(self.now)
            except RoleError as error:  # the other roles can still report
                self.recording.fail(str(error))

    def mark(self, position: float) -> None:
        self.recording.mark(position, self._wire_bytes)

    def _wire_bytes(self) -> int:
        return sum([port.wire_bytes() for port in self.ports.values()], self.bytes_of_the_crashed)

    def snapshot(self) -> None:
        for port in self.ports.values():
            port.gate.snapshot(self.now)

    def tell(self) -> None:
        for name, port in self.ports.items():
            self.recording.note(name, port.gate.news())


def simulate(plan: Plan, conditions: Conditions, hooks: LauncherHooks, *, count_as_unpacked: bool) -> Recording:
    began_at = perf_counter()
    try:
        simulator = Simulator(plan, conditions, count_as_unpacked=count_as_unpacked)
    except RoleError as error:
        return Recording("simulator", status="failed", failure=str(error))
    recording = simulator.recording
    started_at = snapshot_at = told_at = perf_counter()
    recording.start_seconds = started_at - began_at
    try:
        simulator.start()
        while simulator.playing and not hooks.interrupted:
            _play_for(simulator, _LOOK_UP_SECONDS)
            if simulator.playing and perf_counter() - told_at < len(plan.roles) * _TELLING_SECONDS_PER_ROLE:
                continue
            told_at = perf_counter()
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
    """Plays a whole run, and keeps every message as it reached its receiver."""
    simulator, kept = Simulator(plan, conditions), []
    simulator.start()
    while simulator.playing:
        if simulator.mail:
            port, sender, _, message = simulator.mail[0]
            kept.append(Delivery(sender, port.name, message))
        simulator.step()
    simulator.stop()
    simulator.tell()
    return kept, simulator.recording


def _play_for(simulator: Simulator, seconds: float) -> None:
    """A step may take a microsecond, or be the turn of a million agents. So batches grow only while they are quick."""
    steps, began_at = 1, perf_counter()
    look_up_at = began_at + seconds
    while simulator.playing and began_at < look_up_at:
        simulator.step(steps)
        ended_at = perf_counter()
        steps, began_at = 2 * steps if ended_at - began_at < _BATCH_SECONDS else max(steps // 8, 1), ended_at
