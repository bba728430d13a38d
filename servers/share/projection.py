"""Finds the nearest point at which all weighted sums are within their bounds (Lawson and Hanson's active set method).

The sums that are held at a bound are *active*. Each pass solves for their multipliers. It then drops a sum whose
multiplier would change sign, or else adds the sum that is furthest outside its bounds. The search starts from the
previous answer, so one pass is usually enough.
"""

import numpy as np

from apportion.formulas.arrays import Floats

_DAMPING = 1e-7  # penalises a change in the multipliers, so that redundant or contradictory sums have a solution
_ROUNDING = 1e-11
_MOST_PASSES = 300


class Projection:
    """The projection for one matrix of weights W. Internally each row is scaled to length 1."""

    def __init__(self, weights: Floats) -> None:
        lengths = np.linalg.norm(weights, axis=1)
        self._is_movable = lengths > 0
        self._lengths = np.where(self._is_movable, lengths, 1.0)
        self._rows = weights / self._lengths[:, None]

    def multipliers(self, point: Floats, old: Floats, low: Floats, high: Floats) -> Floats:
        """Returns the y for which point + Wᵀ(y − old) is the point within the bounds nearest to point − Wᵀ·old.

        A multiplier is above 0 at a lower bound, and below 0 at an upper one.
        """
        rows, low, high = self._rows, low / self._lengths, high / self._lengths
        old = old * self._lengths * self._is_movable
        start = point - old[priced := np.flatnonzero(old)] @ rows[priced]
        values, rounding = rows @ start, _ROUNDING * np.linalg.norm(start)
        multipliers, signs = old.copy(), np.sign(old)
        for _ in range(_MOST_PASSES):
            active = np.flatnonzero(signs)
            matrix = rows[active] @ rows[active].T + _DAMPING * np.eye(len(active))
            shortfalls = np.where(signs[active] > 0, low[active], high[active]) - values[active]
            aim, now = np.linalg.solve(matrix, shortfalls + _DAMPING * old[active]), multipliers[active]
            if (turns := np.flatnonzero(aim * signs[active] < 0)).size:
                parts = now[turns] / (now - aim)[turns]
                multipliers[active] = now + parts.min() * (aim - now)
                dropped = active[turns[parts.argmin()]]
                multipliers[dropped] = signs[dropped] = 0.0
                continue
            multipliers[active] = aim
            reached = values + rows @ (aim @ rows[active]) - _DAMPING * old
            breaches = np.where((signs == 0) & self._is_movable, np.maximum(low - reached, reached - high), 0.0)
            if breaches[worst := breaches.argmax()] <= rounding:
                break
            signs[worst] = 1.0 if reached[worst] < low[worst] else -1.0
        scaled: Floats = multipliers / self._lengths
        return scaled
