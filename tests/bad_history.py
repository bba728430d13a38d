"""Plays a run in the simulator while faults strike beneath its roles, and keeps a full trace of what really happened.

The roles and the observer are told nothing of these faults. The observer gets what it would get on a cluster: each
role's news and link log at the usual intervals, and word of a process that has ended.
"""

import heapq
import itertools
import math
import random
from collections import defaultdict, deque
from dataclasses import dataclass

import numpy as np

from apportion.deploy.cluster.presence import Presence
from apportion.deploy.runner import Options, Run
from apportion.deploy.simulator.simulator import Simulator
from apportion.problems.scoring.recording import Loss
from apportion.protocol.gate import EVERYONE
from apportion.protocol.messages.message import Hello
from apportion.protocol.messages.share import Demand
from apportion.protocol.roles.rounds import round_of
from apportion.protocol.transport.link_log import LinkLog

TICK_SECONDS = 0.2  # the hubs report at each, and the agents at every fifth
ROUND_SECONDS = 0.05  # in lock-step
LONGEST_SECONDS = 3000


@dataclass
class Fault:
    kind: str  # "cut" from the first name to the second, "pause", "kill", or "stall" of the observer
    names: tuple
    at: int  # the round
    seconds: float = math.inf
    began: float | None = None  # in seconds

    def is_on(self, seconds):
        return self.began is not None and self.began <= seconds < self.began + self.seconds


class History:
    def __init__(self, scenario, faults, loss=0.0, seed=0):
        self.faults, self._loss, self._chance = faults, loss, random.Random(seed)
        self.demands = defaultdict(dict)  # by agent and server, then by round: every amount that was taken
        self.used_links = set()
        self._conditions = conditions = scenario.conditions
        self._in_lock_step = not conditions.clock.has_deadlines
        self._run = Run(scenario, Options(sim=True, processes=len(scenario.problem.agents)))
        self._simulator = Simulator(self._run.plan, conditions)
        self._ports, self.recording = self._simulator.ports, self._simulator.recording
        self._presence = Presence(self._run.plan, conditions, self.recording, 1.0)
        self._agents, self._round = set(scenario.problem.agents), 0
        self._logs, self._held, self._news = {}, defaultdict(deque), []
        for port in self._ports.values():
            self._tap(port)
        self._play()
        self.score, self.summary = self._run.conclude(self.recording)

    @property
    def _seconds(self):
        return self._simulator.now / self._conditions.clock.speed

    def _strikes(self, kind, *names):
        return any(f.kind == kind and f.names == names and f.is_on(self._seconds) for f in self.faults)

    def _tap(self, port):
        send, broadcast, crash, restart = port.send, port.broadcast, port.crash, port.restart

        def new_log():
            self._logs[port.name] = LinkLog(lambda: port.gate.traffic.wire_bytes())
            self._logs[port.name].begin(self._seconds)

        def note(to, message):
            if (round_of(message) or 0) > self._round:
                self._round = round_of(message)
                self._simulator.now += ROUND_SECONDS * self._in_lock_step
            if type(message) is Demand:
                self.demands[port.name, to][message.round] = np.frombuffer(message.amounts)[0]
            if type(message) is not Hello:
                self._logs[port.name].note_sent(to, self._seconds, _position(message))

        def on_crash(at, back_at):
            crash(at, back_at)
            self._presence.note_end(port.name)
            self._logs.pop(port.name)
            self._news = [each for each in self._news if each[0] != port.name]

        port.send = lambda to, payload, message: note(to, message) or send(to, payload, message)
        port.broadcast = lambda payload, message: note(EVERYONE, message) or broadcast(payload, message)
        port.crash, port.restart = on_crash, lambda: (new_log(), restart())
        new_log()

    def _play(self):
        simulator, messages, ticks = self._simulator, deque(), 0
        self._presence.begin()
        simulator.start()
        while messages or not self._is_over():
            assert self._seconds < LONGEST_SECONDS, "the run hangs"
            tick_at = (ticks + 0.5) * TICK_SECONDS * self._conditions.clock.speed + 0.01
            self._begin_faults()
            messages += simulator.messages
            simulator.messages.clear()
            timer_at = simulator.events[0][0] if simulator.events else math.inf
            if messages and simulator.now < min(timer_at, tick_at):
                self._pass_on(*messages.popleft())
            elif timer_at < tick_at:
                self._fire_timer(tick_at)
            else:
                simulator.now, ticks = max(simulator.now, tick_at), ticks + 1
                self._tick(ticks)
        for name, port in self._ports.items():
            if not self._strikes("kill", name) and name in self._logs:
                port.gate.stop(simulator.now)
                self._report(name)
        self._observe()
        self._presence.conclude()

    def _is_over(self):
        playing = {name for name, port in self._ports.items() if not (port.gate.finished and name in self._logs)}
        playing = {name for name in playing if not self._strikes("kill", name)}
        is_stalled = self._presence.stalled_seconds > 30 and playing.isdisjoint(self._agents)
        return (playing <= self._agents or is_stalled or not self._simulator.playing) and not self._simulator.messages

    def _begin_faults(self):
        position = self._round if self._in_lock_step else self._simulator.now
        for fault in self.faults:
            if fault.began is None and position >= fault.at:
                fault.began = self._seconds

    def _pass_on(self, port, sender, size_bytes, message):
        self.used_links.add((sender, port.name))
        if not (self._strikes("cut", sender, port.name) or self._chance.random() < self._loss):
            self._held[port.name].append((sender, size_bytes, message))
            self._read(port.name)

    def _read(self, name):
        while self._held[name] and not (self._strikes("pause", name) or self._strikes("kill", name)):
            sender, size_bytes, message = self._held[name].popleft()
            if type(message) is not Hello and name in self._logs:
                self._logs[name].heard[sender].note(self._seconds, _position(message))
            self._ports[name].gate.hear(self._simulator.now, sender, size_bytes, message)

    def _fire_timer(self, next_tick_at):
        events = self._simulator.events
        at, number, port, due = events[0]
        self._simulator.now = max(at, self._simulator.now)
        self._begin_faults()
        if self._strikes("kill", port.name):
            heapq.heappop(events)
        elif self._strikes("pause", port.name):
            heapq.heapreplace(events, (next_tick_at, number, port, due))
        elif self._simulator.playing:
            self._simulator.step()
        else:
            heapq.heappop(events)

    def _tick(self, ticks):
        for name, port in self._ports.items():
            self._read(name)
            is_running = not (self._strikes("pause", name) or self._strikes("kill", name)) and name in self._logs
            if is_running and ticks % 5 == 0:
                port.gate.snapshot(self._simulator.now)
            if is_running and (ticks % 5 == 0 or name not in self._agents):
                self._report(name)
        if not self._strikes("stall"):
            self._observe()

    def _report(self, name):
        gate, log = self._ports[name].gate, self._logs[name]
        position = log.latest_round(gate.config.follows) if self._in_lock_step else self._simulator.now
        self._news.append((name, gate.news() | {"log": log.report(self._seconds, position)}))

    def _observe(self):
        presence = self._presence
        presence.advance(self._seconds)
        places = defaultdict(itertools.count)
        waiting, self._news = sorted(self._news, key=lambda each: next(places[each[0]])), []
        for name, news in waiting:  # a socket takes one from each sender in turn
            presence.note_news(name, {name: news})
            presence.note_heard(name)
        for name, record in self.recording.roles.items():
            if self._strikes("kill", name) and not (record.loss or record.finished):
                record.loss = Loss(presence.links.last_sign(name), "was killed")
        presence.check(name for name in self._logs if not self._strikes("kill", name))


def _position(message):
    return -1 if round_of(message) is None else round_of(message)
