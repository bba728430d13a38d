"""A served quota and its programs on a virtual clock. The roles are the real ones, and the network is simulated."""

import heapq
import itertools
import math
import random
from pathlib import Path

import tomli_w

from apportion.agents.clients.bidder import CALLS, Bidder
from apportion.agents.clients.enrolment import Enrolment
from apportion.agents.clients.pacer import Call, Pacer
from apportion.agents.clients.program_rule import ProgramRule
from apportion.deploy.serve.service import plan_timing
from apportion.inputs.source import Source
from apportion.protocol.messages.contract import CONTROL_UNIT
from apportion.protocol.roles.role import Send, SetTimer
from apportion.scenarios.quota import read_quota
from apportion.servers.share.served.fallbacks import Fallbacks
from apportion.servers.share.served.quota_server import QuotaServer
from apportion.servers.share.served.tree import ServerTree


def plan(limit=1000, nested=(), top=None, **keys):
    """The top server is `api`, and its resource is `x`."""
    servers = [{"name": "api", "limit": {"x": limit}} | (top or {}), *nested]
    return read_quota(Source(Path("quota.toml"), "quota.toml", tomli_w.dumps({"servers": servers} | keys)))


class Process:
    """One role, with its own clock. It handles nothing while it is paused, or once it has been killed."""

    def __init__(self, world, name, role, pace):
        self.world, self.name, self.role, self.pace = world, name, role, pace
        self.started_at, self.paused_until, self.is_alive, self._timers = world.now, 0.0, True, {}
        world.processes[name] = self

    @property
    def now(self):
        return (self.world.now - self.started_at) * self.pace

    def handle(self, method, *arguments):
        if self.world.now < self.paused_until:
            self.world.at(self.paused_until, self.handle, method, *arguments)
        elif self.is_alive:
            for effect in method(self.now, *arguments):
                if type(effect) is Send:
                    self.world.send(self.name, effect.to, effect.message)
                elif type(effect) is SetTimer:
                    self._timers[effect.name] = effect
                    self.world.at(self.started_at + effect.at / self.pace + 1e-9, self._fire, effect)

    def _fire(self, timer):
        if self._timers.get(timer.name) is timer:
            self.handle(self.role.wake, timer.name)


class Program(Process):
    """`taken` has the time and the amount of each call that was served, and `waits` how long each waited."""

    def __init__(self, world, name, weight=None, cost=None, server=None, fallback=0.0, delay=0.001, pace=1.0):
        quota, self.pacer, self.delay, self.server = world.quota, Pacer(), delay, server or "api"
        self.enrolment = Enrolment(
            fallback=[fallback], has_lease=quota.lease_seconds > 0, patience_seconds=quota.patience_seconds
        )
        self.taken, self.waits, self.warnings, self.is_cut, self.is_deaf, self.is_busy = [], [], [], False, False, False
        role = Bidder(
            rule=ProgramRule.of(quota.capacity("api"), {"api": [0]}, weight, cost),
            pacers=[self.pacer],
            enrolments={"api": self.enrolment},
            homes=(self.server,),
            warn=self.warnings.append,
        )
        super().__init__(world, name, role, pace)
        self.handle(role.start)

    @property
    def rate(self):
        return self.pacer.rates.at(self.now) if self.is_alive else 0.0

    @property
    def connected(self):
        return self.now < self.enrolment.connected_until

    def call(self, amount, then=lambda: None):
        world, asked_at = self.world, self.world.now

        def served():
            if not call.error:
                self.taken.append((world.now, amount))
                self.waits.append(world.now - asked_at)
                world.at(world.now + 1e-5, then)

        call = Call(amount, served)
        if self.is_alive and self.pacer.take(self.now, amount, lambda: self.handle(self.role.wake, CALLS)):
            served()
        elif self.is_alive and self.pacer.queue(self.now, call):
            self.handle(self.role.wake, CALLS)

    def busy(self, amount=20):
        """Makes the program send one call after another."""

        def again():
            if self.is_busy:
                self.call(amount, again)

        self.is_busy = True
        again()
        return self

    def every(self, pause, amount):
        """`pause` gives the seconds until the next call, whether or not the last has been served."""
        self.world.at(self.world.now + pause(), lambda: (self.call(amount), self.every(pause, amount)))
        return self

    def leave(self):
        self.handle(self.role.stop)
        self.is_alive = False


class World:
    """Messages keep their order on each link, and a service's death loses those on their way to it."""

    def __init__(self, quota, seed=0, jitter=0.0, loss=0.0):
        self.quota, self.chance, self.jitter, self.loss = quota, random.Random(seed), jitter, loss
        self.now, self.processes, self.programs, self.log = 0.0, {}, [], []
        self.records, self.service, self.on_price = {}, None, lambda prices: None
        self._agenda, self._tickets, self._due_at, self._hold_seconds = [], itertools.count(), {}, 0.0
        self.start_service()

    def start_service(self, quota=None, pace=1.0, most_programs=1000):
        if self.service:
            self.service.is_alive = False
        self.quota = quota = quota or self.quota
        timing = plan_timing(quota, self._hold_seconds)
        self._hold_seconds = timing.recovery / quota.speed * (quota.lease_seconds > 0)
        self.tree = ServerTree(quota.trees["api"], quota.speed, has_burst=self.service is None)
        role = QuotaServer(
            tree=self.tree,
            resources=["x"],
            all_servers=set(self.tree.rules),
            timing=timing,
            most_programs=most_programs,
            fallbacks=Fallbacks(timing.fallback_hold_seconds, self.records, self._save),
            log=lambda topic, text: self.log.append(text),
        )
        self.service = Process(self, "api", role, pace * quota.speed)
        self.service.handle(role.start)

    def change(self, quota):
        self.quota = quota
        self.tree.change(quota.trees["api"], math.ceil(self.service.now))
        self.service.role.all_servers = set(self.tree.rules)

    def join(self, **settings):
        self.programs.append(Program(self, f"p{len(self.programs)}", **settings))
        return self.programs[-1]

    def send(self, sender, to, message):
        if to == CONTROL_UNIT:
            return self.on_price(message.prices)
        program, receiver = self.processes[sender if to == "api" else to], self.processes[to]
        if not (program.is_cut or (program.is_deaf and to != "api") or self.chance.random() < self.loss):
            due_at = self.now + program.delay + self.jitter * self.chance.random()
            due_at = self._due_at[sender, to] = max(due_at, self._due_at.get((sender, to), 0.0))
            self.at(due_at, receiver.handle, receiver.role.receive, sender, message)
        return None

    def at(self, time, action, *arguments):
        heapq.heappush(self._agenda, (max(time, self.now), next(self._tickets), action, arguments))

    def run(self, seconds, after_each_event=lambda: None):
        """Returns what each program has taken in that time, in units a second."""
        since, until = self.now, self.now + seconds
        while self._agenda and self._agenda[0][0] <= until:
            self.now, _, action, arguments = heapq.heappop(self._agenda)
            action(*arguments)
            after_each_event()
        self.now = until
        return [sum(amount for at, amount in each.taken if at > since) / seconds for each in self.programs]

    def excess(self, limit, programs=None):
        """Returns the most that the programs took in any span of time, beyond `limit` per second."""
        level = most = last_at = 0.0
        for at, amount in sorted(taken for each in programs or self.programs for taken in each.taken):
            level, last_at = max(level - limit * (at - last_at), 0.0) + amount, at
            most = max(most, level)
        return most

    def _save(self, records):
        self.records = records
        return True
