"""Runs every role in one process on virtual time.

Roles get the same settings as on the cluster, as their own copies, and the same bytes through the same gate.
Messages take no time and arrive in the order sent.
"""

import heapq
import itertools
from collections import deque
from time import perf_counter

import msgpack

from ..analysis.recording import Recording
from ..protocol.gate import Gate
from ..protocol.part import Part
from ..protocol.role import RoleError
from ..scenarios.algorithm import Conditions
from ..scenarios.plan import Plan
from .watch import Watch

_LOOK_UP_SECONDS = 0.1
_RETURN = "\0return"  # the timer that ends a crash


class _Seat:
    """One role's port into the simulator."""

    def __init__(self, simulator: "Simulator", part: Part, stands_for: int) -> None:
        self._simulator = simulator
        self.name = part.name
        self.stands_for = stands_for
        self.followers: list[_Seat] = []
        self.timers: dict[str, int] = {}  # the ticket of each one pending
        self._data = msgpack.packb(part.to_data())
        self._down_at = 0.0
        self.gate = self._new_gate()

    def follow(self) -> None:
        for name in self.gate.part.follows:
            self._simulator.seats[name].followers.append(self)

    def send(self, to: str, payload: bytes) -> bool:
        self._simulator.mail.append((self._simulator.seats[to], self.name, payload))
        return True

    def broadcast(self, payload: bytes) -> int:
        self._simulator.mail.extend([(follower, self.name, payload) for follower in self.followers])
        return sum([follower.stands_for for follower in self.followers])

    def set_timer(self, name: str, at: float) -> None:
        ticket = self.timers[name] = next(self._simulator.tickets)
        heapq.heappush(self._simulator.timers, (at, ticket, self, name))

    def finish(self) -> None:
        self._simulator.playing -= 1
        self._stop_following()

    def crash(self, at: float, back_at: float) -> None:
        simulator = self._simulator
        simulator.recording.note(self.name, self.gate.news())
        simulator.recording.note_crash(self.name, at)
        self._down_at, self.gate, self.timers = at, self._new_gate(), {}
        self.gate.finished = True  # deaf, with nothing to tell
        if not simulator.conditions.lockstep and back_at >= simulator.conditions.length:
            self.finish()
        else:
            self._stop_following()
            self.set_timer(_RETURN, simulator.now if simulator.conditions.lockstep else back_at)

    def come_back(self) -> None:
        self.gate = self._new_gate()
        self.follow()
        self.gate.greet()
        self.gate.start_again(self._simulator.now, self._down_at, lockstep=self._simulator.conditions.lockstep)

    def _stop_following(self) -> None:
        for name in self.gate.part.follows:
            self._simulator.seats[name].followers.remove(self)

    def _new_gate(self) -> Gate:
        part = Part.from_data(msgpack.unpackb(self._data))
        return Gate(part, self, stands_for=self.stands_for, on_sample=self._simulator.mark)


class Simulator:
    def __init__(self, plan: Plan, conditions: Conditions, *, count_as_unpacked: bool = False) -> None:
        """With `count_as_unpacked`, traffic is what it would be with a process for each agent."""
        self.conditions = conditions
        self.recording = Recording("simulator", unpacked=count_as_unpacked)
        self.now = 0.0
        self.mail: deque[tuple[_Seat, str, bytes]] = deque()
        self.timers: list[tuple[float, int, _Seat, str]] = []
        self.tickets = itertools.count()
        self.seats = {
            name: _Seat(self, player.part, max(len(player.agents), 1) if count_as_unpacked else 1)
            for name, player in plan.players.items()
        }
        self.playing = len(self.seats)
        for name, seat in self.seats.items():
            self.recording.roles[name].stands_for = seat.stands_for
            seat.follow()

    def start(self) -> None:
        for seat in self.seats.values():
            seat.gate.greet()
        for seat in self.seats.values():
            seat.gate.start(self.now)

    def step(self) -> None:
        """Delivers the next message or, if none is on its way, fires the next timer."""
        if self.mail:
            seat, sender, payload = self.mail.popleft()
            seat.gate.deliver(self.now, sender, payload)
        elif self.timers:
            at, ticket, seat, name = heapq.heappop(self.timers)
            if seat.timers.get(name) == ticket:
                self.now = max(self.now, at)
                seat.come_back() if name is _RETURN else seat.gate.wake(self.now, name)
        else:
            raise RoleError("the roles are all waiting for each other")

    def stop(self) -> None:
        for seat in self.seats.values():
            seat.gate.stop(self.now)

    def mark(self, position: float) -> None:
        self.recording.mark(position, self._wire_bytes)

    def _wire_bytes(self) -> int:
        return sum([seat.gate.wire_bytes for seat in self.seats.values()])

    def tell(self) -> None:
        for name, seat in self.seats.items():
            self.recording.note(name, seat.gate.news())


def simulate(plan: Plan, conditions: Conditions, watch: Watch, *, count_as_unpacked: bool) -> Recording:
    began_at = perf_counter()
    simulator = Simulator(plan, conditions, count_as_unpacked=count_as_unpacked)
    recording = simulator.recording
    started_at = perf_counter()
    try:
        simulator.start()
        while simulator.playing and not watch.interrupted:
            look_up_at = perf_counter() + _LOOK_UP_SECONDS + len(plan.players) * 1e-4
            while simulator.playing and perf_counter() < look_up_at:
                simulator.step()
            simulator.tell()
            watch.progress(recording)
        if simulator.playing:
            recording.status = "interrupted"
    except RoleError as error:
        recording.fail(str(error))
    simulator.stop()
    simulator.tell()
    recording.start_seconds, recording.run_seconds = started_at - began_at, perf_counter() - started_at
    return recording
