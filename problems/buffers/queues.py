"""The loss probabilities of the M/M/1/n and M/D/1/n queues, computed as slots are added one at a time.

Let qₖ be the probability that a departure leaves k jobs behind, scaled so that q₀ = 1. These "odds" do not depend on
the number of slots n. With the load ρ and Dₙ = 1 + ρ(q₀ + … + qₙ₋₁), one more slot lowers the loss probability by qₙ /
(Dₙ · Dₙ₊₁). That saving soon becomes smaller than the rounding error of the loss, and then smaller than the smallest
float. So it is stored as a logarithm, and is never computed by subtracting two losses.
"""

import functools
import math
from abc import ABC, abstractmethod

import numpy as np
from scipy import special

from apportion.formulas.arrays import Floats

_SMALLEST_LOSS = 1e-300  # anything less is given as 0, so that dividing by a loss cannot overflow


class Queue(ABC):
    """A queue that starts with one slot. `load` is ρ, the arrival rate divided by the service rate."""

    _log_odds: float  # log qₙ

    def __init__(self, load: float) -> None:
        self.slots = 1
        self._load = load
        self._log_load = math.log(load) if load else -math.inf
        self._log_total = math.log1p(load)  # log Dₙ

    @property
    def loss(self) -> float:
        loss = self._exact_loss()
        return loss if loss >= _SMALLEST_LOSS else 0.0

    @property
    def log_saving(self) -> float:
        """The logarithm of the fall in loss that one more slot would bring."""
        return -self._log_total - _log_sum(self._log_total - self._log_odds, self._log_load)

    def add_slot(self) -> None:
        self._log_total = _log_sum(self._log_total, self._log_load + self._log_odds)
        self.slots += 1
        self._advance()

    @abstractmethod
    def _exact_loss(self) -> float: ...

    @abstractmethod
    def _advance(self) -> None:
        """Updates the odds for the new number of slots."""


class _ExponentialService(Queue):
    def __init__(self, load: float) -> None:
        super().__init__(load)
        self._log_odds = self._log_load
        self._loss = load / (1 + load)

    def _exact_loss(self) -> float:
        return self._loss

    def _advance(self) -> None:
        self._log_odds = self.slots * self._log_load
        self._loss = self._load * self._loss / (1 + self._load * self._loss)


class _FixedService(Queue):
    def __init__(self, load: float) -> None:
        super().__init__(load)
        self._log_beyond, self._log_surplus = _arrivals_in_a_service(load)
        self._starts = np.zeros(1)  # the log odds that a service starts with 0, 1, 2, … slots free
        self._log_odds = self._next_odds()

    def _exact_loss(self) -> float:
        if self._load >= 1:
            return (self._load - 1 + math.exp(-self._log_total)) / self._load
        log_lost = np.logaddexp.reduce(self._starts + self._log_surplus[: len(self._starts)])
        return math.exp(log_lost - self._log_total)

    def _advance(self) -> None:
        # A service starts with one job whether the departure before it left one or none.
        newest = _log_sum(0.0, self._log_odds) if self.slots == 2 else self._log_odds
        self._starts = np.concatenate([[-math.inf, newest], self._starts[1 : len(self._log_beyond) - 1]])
        self._log_odds = self._next_odds()

    def _next_odds(self) -> float:
        """Returns log qₙ, by a level-crossing argument.

        The queue crosses each level upwards as often as downwards. It crosses downwards only when no job arrives during
        a service.
        """
        return float(np.logaddexp.reduce(self._starts + self._log_beyond[: len(self._starts)])) + self._load


def new_queue(load: float, *, exponential: bool) -> Queue:
    return _ExponentialService(load) if exponential or load == 0 else _FixedService(load)


@functools.lru_cache(maxsize=256)
def _arrivals_in_a_service(load: float) -> tuple[Floats, Floats]:
    """Returns two tables of logarithms for k = 0, 1, 2, …, about the arrivals during one service.

    The first has the probability of more than k arrivals. The second has the mean number of arrivals beyond k, and is
    empty unless the load is below 1. The tables are longer for a lighter load, because a long queue then forms through
    larger bursts.
    """
    counts = np.arange(50 + 3 * int(max(-math.log(load), 0)))
    if load >= 1:
        return np.log(special.pdtrc(counts, load)), np.empty(0)
    log_chances = (counts + 1) * math.log(load) - load - special.gammaln(counts + 2)
    log_beyond = np.logaddexp.accumulate(log_chances[::-1])
    return log_beyond[::-1], np.logaddexp.accumulate(log_beyond)[::-1]


def _log_sum(first: float, second: float) -> float:
    """Returns log(a + b), given log a and log b."""
    return max(first, second) + math.log1p(math.exp(-abs(first - second)))
