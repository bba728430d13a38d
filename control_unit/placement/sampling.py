"""The best of many random placements (Piovesan, Abdallah, Tanner, Jerez and Khoury, algorithm 1)."""

import math
from dataclasses import dataclass

import numpy as np

from apportion.formulas.arrays import Indices
from apportion.protocol.messages.contract import CONTROL_UNIT
from apportion.protocol.messages.encoding import BadMessageError
from apportion.protocol.messages.message import Message
from apportion.protocol.messages.placement import Award, Housed, Totals, Trial
from apportion.protocol.roles.draws import stream
from apportion.protocol.roles.role import SAMPLE, Effects, Finish, Report, Role, Send, SetTimer

_LAST_CALL = 0.9  # at this fraction of `until` the best placement so far is awarded, even if samples remain


def sample_count(level: float, risk: float) -> int:
    """Returns the number of samples M.

    With probability 1 − `risk` (δ), at most a fraction `level` (α) of all placements beat the best of M samples.
    """
    return math.ceil(math.log(risk) / math.log1p(-level))


@dataclass(kw_only=True)
class Sampler(Role):
    """Draws and scores random placements, one per unit of time, and awards the best.

    Each message carries `batch` samples, and is repeated until it is answered.
    """

    seed: int
    agents: int
    servers: list[str]
    samples: int
    batch: int
    until: float

    def __post_init__(self) -> None:
        self.scored = 0
        self.best_utility = -math.inf
        self._random = stream(self.seed, CONTROL_UNIT, "placements")
        self._best: Indices | None = None  # each agent's server
        self._drawn: Indices = np.empty((0, 0), dtype=np.intp)
        self._totals: dict[str, tuple[float, ...]] = {}
        self._unanswered: dict[str, Trial | Award] = {}

    def start(self, now: float) -> Effects:
        yield SetTimer("last call", _LAST_CALL * self.until)
        yield SetTimer("end", self.until)
        yield from self._draw(now)

    def wake(self, now: float, timer: str) -> Effects:
        if timer == "draw":
            return self._draw(now)
        if timer == "last call":
            return self._award(now)
        return [Finish()] if timer == "end" else self._send(now)

    def receive(self, now: float, sender: str, message: Message) -> Effects:
        order = self._unanswered.get(sender)
        if isinstance(message, Totals) and isinstance(order, Trial) and message.first == order.first:
            if len(message.utilities) != len(order.sizes):
                raise BadMessageError("the totals are for another number of samples")
            self._totals[sender] = message.utilities
        elif not (isinstance(message, Housed) and isinstance(order, Award)):
            return
        del self._unanswered[sender]
        if self._unanswered:
            yield self._repeat_if_quiet(now)
        else:
            yield from self._score() if isinstance(order, Trial) else [Finish()]

    def _draw(self, now: float) -> Effects:
        size = min(self.batch, self.samples - self.scored)
        if size <= 0:
            yield from self._award(now)
            return
        draws = self._random.choices(range(len(self.servers)), k=size * self.agents)
        self._drawn = np.array(draws).reshape(size, self.agents)
        for position, server in enumerate(self.servers):
            here = self._drawn == position
            sizes, guests = here.sum(axis=1).tolist(), here.nonzero()[1].tolist()
            self._unanswered[server] = Trial(self.scored, tuple(sizes), tuple(guests))
        yield from self._send(now)

    def _score(self) -> Effects:
        utilities = np.sum([self._totals[server] for server in self.servers], axis=0)
        if utilities.max() > self.best_utility:
            self.best_utility, self._best = float(utilities.max()), self._drawn[utilities.argmax()]
        self.scored += len(utilities)
        if self._best is not None:
            yield Report(SAMPLE, self.scored, (self._best.tolist(),))
        yield SetTimer("draw", self.scored)

    def _award(self, now: float) -> Effects:
        self.samples = self.scored
        if self._best is not None and not any(isinstance(order, Award) for order in self._unanswered.values()):
            self._unanswered = {
                server: Award(tuple(np.flatnonzero(self._best == position).tolist()))
                for position, server in enumerate(self.servers)
            }
            yield from self._send(now)

    def _send(self, now: float) -> Effects:
        if self._unanswered:
            yield from (Send(server, order) for server, order in self._unanswered.items())
            yield self._repeat_if_quiet(now)

    def _repeat_if_quiet(self, now: float) -> SetTimer:
        return SetTimer("repeat", now + self.batch / 2)
