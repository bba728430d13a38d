"""The controller that sees every queue (Bovopoulos and Lazar). It admits and routes by a policy worked out before."""

import itertools
from collections import deque
from dataclasses import dataclass
from typing import Any

from apportion.protocol.messages.contract import CONTROL_UNIT
from apportion.protocol.messages.encoding import BadMessageError
from apportion.protocol.messages.message import Message
from apportion.protocol.messages.routing import QueueState, Request, Route
from apportion.protocol.roles.draws import stream
from apportion.protocol.roles.role import Effects, Finish, Role, Send, SetTimer

_REMEMBERED = 8  # answers to each asker, so that a repeated request is not taken for another job


@dataclass(kw_only=True)
class Router(Role):
    """The state is each server's last report, and the jobs that have been sent its way since."""

    seed: int
    stages: dict[str, int]
    slots: dict[str, int]
    options: dict[str, list[str]]  # each agent's entries, and each server's next
    streams: dict[str, str]  # for each agent, the one whose policy it shares
    policy: list[list[Any]]  # rows of state, asker, and the probability of each choice
    population: int  # of a closed network, which is filled up to this; else 0
    timeout: float  # a job that has not been reported by then is taken not to have been sent
    until: float

    def __post_init__(self) -> None:
        self._random = stream(self.seed, CONTROL_UNIT, "routing")
        self._policy = {(tuple(state), asker): chances for state, asker, chances in self.policy}
        self._jobs = {server: [0] * stages for server, stages in self.stages.items()}
        self._received = dict.fromkeys(self.stages, 0)
        self._on_the_way: dict[str, deque[float]] = {server: deque() for server in self.stages}
        self._unheard: set[str] = set()
        self._answered: dict[str, deque[Route]] = {asker: deque(maxlen=_REMEMBERED) for asker in self.options}

    def start(self, now: float) -> Effects:
        yield SetTimer("end", self.until)

    def resume(self, now: float) -> Effects:
        self._unheard = set(self.stages)
        return self.start(now)

    def wake(self, now: float, timer: str) -> Effects:
        yield Finish()

    def receive(self, now: float, sender: str, message: Message) -> Effects:
        if isinstance(message, QueueState):
            self._note(sender, message)
            return ()
        assert isinstance(message, Request)
        if not self.options[sender]:
            raise BadMessageError("its jobs have nowhere to go")
        answered = self._answered[sender]
        for answer in answered:
            if answer.number == message.number:
                return [Send(sender, answer)]
        choice = self._choose(now, sender)
        answered.append(Route(message.number, choice))
        if choice:
            self._on_the_way[self.options[sender][choice - 1]].append(now)
            if sender in self._jobs and self._jobs[sender][-1]:
                self._jobs[sender][-1] -= 1
        return [Send(sender, answered[-1])]

    def _note(self, server: str, report: QueueState) -> None:
        if len(report.jobs) != self.stages[server] or sum(report.jobs) > self.slots[server]:
            raise BadMessageError("the report is for other stages or slots")
        for _ in range(min(report.received - self._received[server], len(self._on_the_way[server]))):
            self._on_the_way[server].pop()  # the newest, so that a job that never comes grows old
        self._jobs[server], self._received[server] = list(report.jobs), report.received
        self._unheard.discard(server)

    def _choose(self, now: float, asker: str) -> int:
        jobs = {}
        for server, (first, *later) in self._jobs.items():
            on_the_way = self._on_the_way[server]
            while on_the_way and on_the_way[0] < now - self.timeout:
                on_the_way.popleft()
            jobs[server] = (first + len(on_the_way), *later)
        state = tuple(itertools.chain.from_iterable(jobs.values()))
        if asker not in jobs and self._unheard:
            return 0
        if chances := self._policy.get((state, self.streams.get(asker, asker))):
            return self._random.choices(range(len(chances)), chances)[0]
        # A state that the policy never visits. Any move with room leads back to one that it does.
        if asker not in jobs and sum(state) >= self.population:
            return 0
        options = enumerate(self.options[asker], start=1)
        return self._random.choice([choice for choice, to in options if sum(jobs[to]) < self.slots[to]] or [0])
