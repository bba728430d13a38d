"""The search for a price by one bit a round. Every agent and the control unit run a copy, and all copies agree.

The search moves a `level`, with price = linear_below · sinh(level). For prices well away from zero the level is the
price's logarithm. Near zero it is linear, so the search can pass through to the zero or negative price that free
generators or falling costs call for.
"""

from collections.abc import Sequence

import numpy as np

from .arrays import Floats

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
    def __init__(self, initial: Sequence[float]) -> None:
        self._linear_below = LINEAR_BELOW * np.abs(initial)
        self._level: Floats = np.arcsinh(np.array(initial) / self._linear_below)
        self._move: Floats = np.zeros(len(initial))  # the last one, with its sign; 0 before the first

    @property
    def prices(self) -> Floats:
        prices: Floats = self._linear_below * np.sinh(self._level)
        return prices

    @property
    def sensitivity(self) -> Floats:
        """How much each price changes with its level. Away from zero, that is the price's size."""
        change: Floats = self._linear_below * np.cosh(self._level)
        return change

    @property
    def state(self) -> tuple[float, ...]:
        return (*self._level.tolist(), *self._move.tolist())

    @state.setter
    def state(self, values: tuple[float, ...]) -> None:
        level, self._move = np.array(values, dtype=np.float64).reshape(2, -1)
        self._level = np.clip(level, -_HIGHEST_LEVEL, _HIGHEST_LEVEL)

    def advance(self, overdrawn: Sequence[int]) -> None:
        """Down on 1 and up on 0, by a step that grows while the bit repeats and halves when it flips."""
        direction = np.where(overdrawn, -1.0, 1.0)
        step = np.abs(self._move) * np.where(direction * self._move > 0, _GROWTH, _SHRINKAGE)
        step = np.where(self._move == 0, _LONGEST_STEP, np.clip(step, _SHORTEST_STEP, _LONGEST_STEP))
        self._move = direction * step
        self._level = np.clip(self._level + self._move, -_HIGHEST_LEVEL, _HIGHEST_LEVEL)

    def loosen(self) -> None:
        """Lengthens a step that had settled, because the right price has moved."""
        self._move = np.sign(self._move) * np.maximum(np.abs(self._move), _STEP_AFTER_TURNOVER)
