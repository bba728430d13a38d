"""Searches for a price using one bit a round. Every agent and the control unit run a copy, and all copies agree.

The search moves a `level`, with price = linear_below · sinh(level). Far from zero, the level behaves like the price's
logarithm. Near zero it is linear, so the search can reach a price of zero or below. Generators with no cost, and costs
that decrease, need such prices.
"""

import math
from collections.abc import Sequence

REPEATED_BITS = 7
"""A broadcast holds this many rounds' bits: the most that msgpack fits in one byte."""

LINEAR_BELOW = 0.01
"""The price is roughly linear in the level below this fraction of the initial price."""

HEADROOM = 1.01
"""The largest share as a multiple of the capacity. It is above 1 so that even a single agent can flip the bit."""

_GROWTH = 1.2
_SHRINKAGE = 0.5
_LONGEST_STEP = 1.0
_SHORTEST_STEP = 1e-8  # a floor, so that the search can follow a change
_STEP_AFTER_TURNOVER = 0.01
_HIGHEST_LEVEL = 30.0  # about 5e10 times the initial price. It stops a long run of equal bits causing windup.


class PriceSearch:
    """Each resource's price and last step. The step grows while the bit repeats, and shrinks when it flips."""

    def __init__(self, initial: Sequence[float], limited: Sequence[int] = ()) -> None:
        """`limited` are the resources that need not be used up. Their prices never rise above 0."""
        self._highest = [0.0 if j in limited else _HIGHEST_LEVEL for j in range(len(initial))]
        self._linear_below = [LINEAR_BELOW * abs(price) for price in initial]
        self._levels = [math.asinh(math.copysign(1 / LINEAR_BELOW, price)) for price in initial]
        self._levels = list(map(min, self._levels, self._highest))
        self._moves = [0.0] * len(initial)  # the last step, with its sign, or 0 before the first

    @property
    def prices(self) -> list[float]:
        return [scale * math.sinh(level) for scale, level in zip(self._linear_below, self._levels, strict=True)]

    @property
    def sensitivity(self) -> list[float]:
        """The derivative of each price by its level. Far from zero, this is about the price's magnitude."""
        return [scale * math.cosh(level) for scale, level in zip(self._linear_below, self._levels, strict=True)]

    @property
    def state(self) -> tuple[float, ...]:
        return (*self._levels, *self._moves)

    @state.setter
    def state(self, values: tuple[float, ...]) -> None:
        resources = len(self._levels)
        self._levels, self._moves = list(map(_bounded, values[:resources])), list(values[resources:])

    def advance(self, overdrawn: Sequence[int]) -> None:
        """Lowers each level if its bit is 1, and raises it if 0. The step grows if the bit repeats, or else halves."""
        for j, last in enumerate(self._moves):
            direction = -1.0 if overdrawn[j] else 1.0
            step = abs(last) * (_GROWTH if direction * last > 0 else _SHRINKAGE)
            self._moves[j] = direction * (min(max(step, _SHORTEST_STEP), _LONGEST_STEP) if last else _LONGEST_STEP)
            self._levels[j] = min(_bounded(self._levels[j] + self._moves[j]), self._highest[j])

    def loosen(self) -> None:
        """Lengthens any step that has become very short. Call this when the correct price may have changed."""
        self._moves = [move and math.copysign(max(abs(move), _STEP_AFTER_TURNOVER), move) for move in self._moves]


def _bounded(level: float) -> float:
    return min(max(level, -_HIGHEST_LEVEL), _HIGHEST_LEVEL)
