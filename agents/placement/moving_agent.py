"""An agent that chooses its own server, by asking servers how much utility it would add to each."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass

from apportion.protocol.messages.encoding import BadMessageError
from apportion.protocol.messages.message import Message
from apportion.protocol.messages.placement import NONE, Ask, Quote, Receipt, Utility
from apportion.protocol.roles.draws import stream
from apportion.protocol.roles.role import SAMPLE, Effects, Finish, Report, Role, RoleError, Send, SetTimer

from .handshake import Handshake

_MOVING = 0.97  # moves begin only in this fraction of the run, so that handshakes can finish
_ABANDON_AFTER = 20  # after this many unanswered asks in a row, any server is preferred to the home


@dataclass(kw_only=True)
class MovingAgent(Role, ABC):
    """The base class of an agent's rule in a placement algorithm. Override `choose`.

    The agent takes one turn, called a sweep, in each unit of time, at its own random offset. In a sweep this class asks
    the agent's server and up to `polled` of that server's neighbours for their gains, calls `choose`, and carries out
    the move. `sweep` is the number of the current sweep, `sweeps` is their total, and `random` is the agent's seeded
    random generator.
    """

    name: str
    seed: int
    formula: str
    coefficients: list[float]
    servers: list[str]
    sweeps: int
    sample_every: int
    polled: int = 4  # neighbours asked in a sweep

    def __post_init__(self) -> None:
        self.random = stream(self.seed, self.name, "migration")
        self._phase = self.random.random()
        self.handshake = Handshake(self.random.choice(self.servers))
        self._neighbours: list[str] = []
        self._introduced: set[str] = set()
        self.sweep = self._asked_in = -1
        self._awaited: set[str] = set()
        self._gains: dict[str, float] = {}
        self._home_silences = 0
        self._patience = 1  # the sweeps to wait for replies; it grows to fit the slowest reply

    @abstractmethod
    def choose(self, home: str, gains: dict[str, float]) -> str:
        """Returns the server to move to, which must be a key of `gains`. Return `home` to stay.

        `home` is the agent's current server. `gains` maps each server that replied to the utility that the agent adds
        there, for `home`, or would add there, for the others.
        """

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
        self.sweep = max(self.sweep + 1, math.floor(now))
        if self.sweep >= self.sweeps:
            yield from (self._sample(now), Finish())
            return
        yield SetTimer("sweep", min(self.sweep + 1 + self._phase, self.sweeps))
        if self.sweep % self.sample_every == 0:
            yield self._sample(self.sweep)
        if self._awaited and self.sweep - self._asked_in < self._patience:
            return
        if self._awaited:
            self._introduced -= self._awaited
            self._decide()
        elif self.handshake.at_rest and self.sweep < _MOVING * self.sweeps:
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
        self._patience = max(self._patience, self.sweep - message.sweep + 1)
        if message.sweep == self._asked_in and sender in self._awaited:
            self._awaited.remove(sender)
            self._gains[sender] = message.gain
            if sender == self.handshake.home and message.standing == NONE:
                self.handshake.settle_again()  # the server has restarted and forgotten the agent
            if not self._awaited:
                self._decide()
                yield from self._claim()

    def _ask(self) -> Effects:
        asked = [self.handshake.home, *self.random.sample(self._neighbours, min(self.polled, len(self._neighbours)))]
        self._asked_in, self._awaited, self._gains = self.sweep, set(asked), {}
        for server in asked:
            yield from self._send(server, Ask(self.sweep))

    def _decide(self) -> None:
        self._awaited = set()
        home = self.handshake.home
        self._home_silences = 0 if home in self._gains else self._home_silences + 1
        if self._home_silences >= _ABANDON_AFTER:
            self._gains[home] = -math.inf
        if home in self._gains and self.handshake.at_rest:
            chosen = self.choose(home, dict(sorted(self._gains.items())))
            if chosen not in self._gains:
                raise RoleError(f"{type(self).__name__}.choose gave {chosen!r:.100}, which is not a key of `gains`")
            if chosen != home:
                self.handshake.move(chosen, self._gains[chosen])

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
