"""State reduction in decimals (Grassmann, Taksar and Heyman), for chains that floating point cannot factorise.

States are taken out one by one, and the paths through each become transitions between the others. No rate is ever
subtracted from another, so none is lost, however much they differ.
"""

import functools
import heapq
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Decimals = NDArray[Any]


class SolverError(ArithmeticError):
    """The solver could not reach an answer that it can trust."""


def zeros(size: int) -> Decimals:
    return np.full(size, Decimal(0))


def mean(probabilities: Decimals, amounts: Decimals) -> Decimal:
    total: Decimal = (probabilities * amounts).sum()
    return total


class _Removed(NamedTuple):
    """A state, with its transitions to and from those that were left when it was taken out."""

    state: int
    leaving: Decimal  # the sum of the rates out
    rates_out: dict[int, Decimal]
    rates_in: dict[int, Decimal]


class Reduction:
    """A Markov chain whose states have been eliminated one by one, with no subtraction that could lose digits."""

    def __init__(self, size: int, transitions: list[tuple[int, int, Decimal]], origin: int, most_steps: int) -> None:
        """Eliminates every state except `origin`, which must be reachable from all of them."""
        self._size, self._origin = size, origin
        self._removed: list[_Removed] = []
        rates: list[dict[int, Decimal]] = [{} for _ in range(size)]
        sources: list[set[int]] = [set() for _ in range(size)]
        for source, target, rate in transitions:
            rates[source][target] = rates[source].get(target, 0) + rate
            sources[target].add(source)
        queue, steps = [(0, state) for state in range(size) if state != origin], 0
        while queue:
            expected, state = heapq.heappop(queue)
            if (paths := len(rates[state]) * len(sources[state])) > expected:  # the fewest paths go first
                heapq.heappush(queue, (paths, state))
                continue
            if (steps := steps + paths) > most_steps:
                raise SolverError(f"a chain of {size:,} states is too large to solve at the precision that it needs")
            rates_out, leaving = rates[state], sum(rates[state].values(), Decimal(0))
            rates_in = {source: rates[source].pop(state) for source in sources[state]}
            for target, rate_out in rates_out.items():
                chance = rate_out / leaving
                for source, rate_in in rates_in.items():
                    if source != target:
                        rates[source][target] = rates[source].get(target, 0) + rate_in * chance
                sources[target].update(rates_in)
                sources[target] -= {state, target}
            self._removed.append(_Removed(state, leaving, rates_out, rates_in))

    @functools.cached_property
    def probabilities(self) -> Decimals:
        odds = zeros(self._size)
        odds[self._origin] = Decimal(1)
        for state, leaving, _, rates_in in reversed(self._removed):
            odds[state] = sum(odds[source] * rate for source, rate in rates_in.items()) / leaving
        probabilities: Decimals = odds / odds.sum()
        return probabilities

    def values(self, rewards: Decimals) -> tuple[Decimal, Decimals]:
        """The mean reward, and the value of each state relative to the origin."""
        gain = mean(self.probabilities, rewards)
        excess, values = rewards - gain, zeros(self._size)
        for state, leaving, _, rates_in in self._removed:
            for source, rate in rates_in.items():
                excess[source] += rate * excess[state] / leaving
        for state, leaving, rates_out, _ in reversed(self._removed):
            values[state] = (excess[state] + sum(rate * values[to] for to, rate in rates_out.items())) / leaving
        return gain, values
