"""An agent that finds its own server, by a softmax of what it would add to its server and some of the neighbours."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from apportion.protocol.messages.encoding import BadMessageError
from apportion.protocol.messages.message import Message
from apportion.protocol.messages.placement import NONE, Ask, Quote, Receipt, Utility
from apportion.protocol.roles.draws import stream
from apportion.protocol.roles.role import SAMPLE, Effects, Finish, Report, Role, Send, SetTimer

from .handshake import Handshake

_COOLING = 0.93  # the part of the run in which the temperature falls to 0, slowest at the end, where it matters
_MOVING = 0.97  # the part in which moves begin; the rest lets handshakes end
_ABANDON_AFTER = 20  # unanswered asks in a row, after which any server is better than its home


@dataclass(kw_only=True)
class Migrant(Role):
    """It takes one turn, a sweep, in each unit of time, at a moment of its own."""

    name: str
    seed: int
    formula: str
    coefficients: list[float]
    servers: list[str]
    sweeps: int
    sample_every: int
    temperature: float  # at the start
    polled: int  # neighbours asked in a sweep

    def __post_init__(self) -> None:
        self._random = stream(self.seed, self.name, "migration")
        self._phase = self._random.random()
        self.handshake = Handshake(self._random.choice(self.servers))
        self._neighbours: list[str] = []
        self._introduced: set[str] = set()
        self._sweep = self._asked_in = -1
        self._awaited: set[str] = set()
        self._gains: dict[str, float] = {}
        self._home_silences = 0
        self._patience = 1  # in sweeps; it grows to fit the slowest answer

    def start(self, now: float) -> Effects:
        yield self._sample(now)
        yield SetTimer("sweep", math.floor(now) + self._phase)

    def resume(self, now: float) -> Effects:
        self.handshake.start_afresh(self.servers, now)
        return self.start(now)

    def stop(self, now: float) -> Effects:
        return self.snapshot(now)

    def snapshot(self, now: float) -> Iterable[Report]:
        return [self._sample(now)]

    def wake(self, now: float, timer: str) -> Effects:
        self._sweep = max(self._sweep + 1, math.floor(now))
        if self._sweep >= self.sweeps:
            yield from (self._sample(now), Finish())
            return
        yield SetTimer("sweep", min(self._sweep + 1 + self._phase, self.sweeps))
        if self._sweep % self.sample_every == 0:
            yield self._sample(self._sweep)
        if self._awaited and self._sweep - self._asked_in < self._patience:
            return
        if self._awaited:
            self._introduced -= self._awaited
            self._choose()
        elif self.handshake.at_rest and self._sweep < _MOVING * self.sweeps:
            yield from self._ask()
        else:
            self._introduced -= self.handshake.unanswered()
        yield from self._claim()

    def receive(self, now: float, sender: str, message: Message) -> Effects:
        if isinstance(message, Receipt):
            if max(message.neighbours, default=0) >= len(self.servers):
                raise BadMessageError("no such server")
            if self.handshake.hear(sender, message):
                self._neighbours = [self.servers[position] for position in message.neighbours]
                yield from self._claim()
            return
        assert isinstance(message, Quote)
        self._patience = max(self._patience, self._sweep - message.sweep + 1)
        if message.sweep == self._asked_in and sender in self._awaited:
            self._awaited.remove(sender)
            self._gains[sender] = message.gain
            if sender == self.handshake.home and message.standing == NONE:
                self.handshake.settle_again()  # its server has lost its memory
            if not self._awaited:
                self._choose()
                yield from self._claim()

    def _ask(self) -> Effects:
        asked = [self.handshake.home, *self._random.sample(self._neighbours, min(self.polled, len(self._neighbours)))]
        self._asked_in, self._awaited, self._gains = self._sweep, set(asked), {}
        for server in asked:
            yield from self._send(server, Ask(self._sweep))

    def _choose(self) -> None:
        """The most of gain plus Gumbel noise is a draw from the softmax."""
        self._awaited = set()
        home = self.handshake.home
        self._home_silences = 0 if home in self._gains else self._home_silences + 1
        if self._home_silences >= _ABANDON_AFTER:
            self._gains[home] = -math.inf
        if home in self._gains and self.handshake.at_rest:
            temperature = self.temperature * max(0.0, 1 - self._sweep / (_COOLING * self.sweeps)) ** 2
            noisy = {
                server: self._gains[server] - temperature * math.log(self._random.expovariate(1) or 1.0)
                for server in sorted(self._gains)
            }
            best = max(noisy, key=noisy.__getitem__)
            if noisy[best] > noisy[home]:
                self.handshake.move(best, self._gains[best])

    def _claim(self) -> Effects:
        for server, claim in self.handshake.claims():
            yield from self._send(server, claim)

    def _send(self, server: str, message: Message) -> Effects:
        if server not in self._introduced:
            self._introduced.add(server)
            yield Send(server, Utility(self.formula, tuple(self.coefficients)))
        yield Send(server, message)

    def _sample(self, at: float) -> Report:
        return Report(SAMPLE, min(at, self.sweeps), (self.handshake.home,))
