"""Computes the share that an agent takes at a price."""

from collections.abc import Sequence

import numpy as np

from .arrays import Floats, Mask
from .best_share import best_share
from .columns import Column, arithmetic_for, as_table
from .cost import Cost, gradient, hessian
from .penalized import Penalized

BAND = 0.001
"""A flat marginal cost is given a slope, so that it rises by this fraction of the price over the agent's range."""

_ROUNDING = 1e-12  # an eigenvalue of a correlation matrix that is below this is treated as 0


class PriceTaker:
    """Minimises a cost plus the smallest quadratic term that makes the best share a continuous function of the price.

    That term adds a slope, called the tilt, to the marginal cost. Without it, the best share for a linear cost jumps
    from one bound to the other, and no price makes the shares add up to the capacity.
    """

    def __init__(self, cost: Cost, low: Floats, high: Floats, band: float = BAND) -> None:
        self._cost, self._band, self._bounds, self._each = cost, band, (low, high), arithmetic_for(len(low))
        middle, span = (low + high) / 2, np.where(high > low, high - low, np.inf)
        self._middle, self._span = self._each.columns(middle), self._each.columns(span)
        self._curvature = self._each.columns(_least_curvature(cost, middle, high > low))
        self._lines: list[tuple[Column, ...]] = []  # for each linear marginal cost: its value at 0, and the bounds
        if cost.is_quadratic:
            tables = (gradient(cost, np.zeros_like(low)), low, high)
            self._lines = list(zip(*map(self._each.columns, tables), strict=True))

    def share_at(self, prices: Sequence[float], sizes: Sequence[float], start: list[Column]) -> list[Column]:
        """Returns the best shares, searching from `start`. `sizes` are the prices' magnitudes, kept away from 0."""
        each = self._each
        tilts = [
            each.maximum(self._band * size / span - curvature, 0.0)
            for size, span, curvature in zip(sizes, self._span, self._curvature, strict=True)
        ]
        if not self._lines:
            tilted = Penalized(self._cost, as_table(tilts), as_table(self._middle))
            return each.columns(best_share(tilted, np.array(prices), as_table(start), *self._bounds))
        shares = []
        for j, (at_zero, low, high) in enumerate(self._lines):  # where the tilted line meets the price
            rise = self._curvature[j] + tilts[j]
            share = (prices[j] - at_zero + tilts[j] * self._middle[j]) / each.where(rise > 0, rise, 1.0)
            shares.append(each.minimum(each.maximum(share, low), high))
        return shares


def _least_curvature(cost: Cost, middle: Floats, free: Mask) -> Floats:
    """Returns the curvatures at the middle of the range. For a coupled cost, it uses the flattest direction."""
    if cost.has_kinks:  # any of its pieces may be flat
        return np.zeros_like(middle)
    matrices = np.nan_to_num(hessian(cost, middle), nan=0.0, posinf=1e300, neginf=0.0)
    own = np.maximum(np.diagonal(matrices, axis1=1, axis2=2), 0.0)
    if cost.separable:
        return own
    scale = np.where((own > 0) & free, own**-0.5, 0.0)
    correlations = matrices * scale[:, :, None] * scale[:, None, :]
    diagonal = np.arange(middle.shape[1])
    correlations[:, diagonal, diagonal] = 1.0
    flattest = np.linalg.eigvalsh(correlations)[:, :1]
    least: Floats = own * np.where(flattest > _ROUNDING, flattest, 0.0)
    return least
