"""The search for a price by one bit a round. Every agent and the control unit run a copy, and all copies agree.

The search moves a `level`, with price = linear_below · sinh(level). For prices well away from zero the level is the
price's logarithm. Near zero it is linear, so the search can pass through to the zero or negative price that free
generators or falling costs call for.
"""

import math
from collections.abc import Sequence

REPEATED_BITS = 7
"""A broadcast holds this many rounds' bits: the most that msgpack fits in one byte."""

LINEAR_BELOW = 0.01
"""Of the initial price."""

HEADROOM = 1.01
"""The ceiling on a share, over the capacity, so that even a lone agent can overdraw and turn the bit."""

_GROWTH = 1.2
_SHRINKAGE = 0.5
_LONGEST_STEP = 1.0
_SHORTEST_STEP = 1e-8  # a floor, so that the search can follow a change
_STEP_AFTER_TURNOVER = 0.01
_HIGHEST_LEVEL = 30.0  # about 5e10 times the initial price, so that a long run of equal bits cannot wind it up


class PriceSearch:
    """Each resource's price and last step. The step grows while the bit repeats, and shrinks when it flips."""

    def __init__(self, initial: Sequence[float], limited: Sequence[int] = ()) -> None:
        """The resources that are `limited` need not be used up, so their prices never rise above 0."""
        self._highest = [0.0 if j in limited else _HIGHEST_LEVEL for j in range(len(initial))]
        self._linear_below = [LINEAR_BELOW * abs(price) for price in initial]
        self._levels = [math.asinh(math.copysign(1 / LINEAR_BELOW, price)) for price in initial]
        self._levels = list(map(min, self._levels, self._highest))
        self._moves = [0.0] * len(initial)  # the last one, with its sign; 0 before the first

    @property
    def prices(self) -> list[float]:
        return [scale * math.sinh(level) for scale, level in zip(self._linear_below, self._levels, strict=True)]

    @property
    def sensitivity(self) -> list[float]:
        """How much each price changes with its level. Away from zero, that is the price's size."""
        return [scale * math.cosh(level) for scale, level in zip(self._linear_below, self._levels, strict=True)]

    @property
    def state(self) -> tuple[float, ...]:
        return (*self._levels, *self._moves)

    @state.setter
    def state(self, values: tuple[float, ...]) -> None:
        resources = len(self._levels)
        self._levels, self._moves = list(map(_bounded, values[:resources])), list(values[resources:])

    def advance(self, overdrawn: Sequence[int]) -> None:
        """Down on 1 and up on 0, by a step that grows while the bit repeats and halves when it flips."""
        for j, last in enumerate(self._moves):
            direction = -1.0 if overdrawn[j] else 1.0
            step = abs(last) * (_GROWTH if direction * last > 0 else _SHRINKAGE)
            self._moves[j] = direction * (min(max(step, _SHORTEST_STEP), _LONGEST_STEP) if last else _LONGEST_STEP)
            self._levels[j] = min(_bounded(self._levels[j] + self._moves[j]), self._highest[j])

    def loosen(self) -> None:
        """Lengthens a step that had settled, because the right price has moved."""
        self._moves = [move and math.copysign(max(abs(move), _STEP_AFTER_TURNOVER), move) for move in self._moves]


def _bounded(level: float) -> float:
    return min(max(level, -_HIGHEST_LEVEL), _HIGHEST_LEVEL)
