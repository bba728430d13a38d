"""A cost that is given as points. Straight segments join the points, and the two end segments extend indefinitely.

In a template such a cost is written as `_along(cpu,_curve_0_4)`. This curve has 4 segments, whose coefficients begin at
`_0`. Each segment has three coefficients: the amount and the cost at its start, and its slope.
"""

import decimal
import itertools
import math
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from .arrays import Floats, Indices

Point = tuple[float, float]  # an amount and its cost

ALONG = "_along"
CURVE = re.compile(r"_curve_([0-9]+)_([0-9]+)")

_ROUNDED = 1e-4  # how far rounded points may be from convex, as a fraction of the range of their costs
_NOISE = 1e-12  # the allowance for floating-point error, as a fraction of the largest cost
_DECIMALS = decimal.Context(prec=40)


class PointsError(ValueError):
    """Raised if the points do not define a convex function. The message says why."""


class Joined(NamedTuple):
    """A convex function through points."""

    corners: list[Point]  # in rising order of amount
    rounded: list[Point]  # the points that were left out because they lay slightly above the function


def join(points: Iterable[Point], *, concave: bool = False) -> Joined:
    """Returns the convex function through the points, or with `concave` the concave one, as for a utility.

    The points may be in any order, and may be repeated. Raises `PointsError` if they define no such function.
    """
    ordered, sign = sorted(set(points)), -1.0 if concave else 1.0
    for first, second in itertools.pairwise(ordered):
        if first[0] == second[0]:
            raise PointsError(f"has two values for one amount, at {spell(first)} and {spell(second)}")
        if not math.isfinite(_slope(first, second)):
            raise PointsError(f"is too steep to work with from {spell(first)} to {spell(second)}")
    if len(ordered) < 2:
        raise PointsError(f"needs at least two different points, and has {len(ordered)}")
    corners: list[Point] = []
    for point in ordered:  # Andrew's monotone chain, for one side of the convex hull
        while len(corners) > 1 and sign * _slope(corners[-2], corners[-1]) >= sign * _slope(corners[-1], point):
            corners.pop()
        corners.append(point)
    amounts, values = np.transpose(ordered)
    excess = sign * (values - np.interp(amounts, *np.transpose(corners)))
    noise = _NOISE * np.abs(values).max()
    if excess.max() > _ROUNDED * np.ptp(values) + noise:
        before, point, after = ordered[(worst := int(excess.argmax())) - 1 : worst + 2]
        shape, verb = ("concave", "rise") if concave else ("convex", "fall")
        slopes = f"its slope goes from {_slope(before, point):.6g} to {_slope(point, after):.6g} there"
        raise PointsError(f"is not {shape} near {spell(point)}: {slopes}, and must never {verb}")
    return Joined(corners, [ordered[i] for i in np.flatnonzero(excess > noise)])


def spell(point: Point) -> str:
    return f"({point[0]:.12g}, {point[1]:.12g})"


def _slope(start: Point, end: Point) -> float:
    """Computes the slope in decimal arithmetic, so that slopes that are equal as written are exactly equal."""
    run, rise = (
        _DECIMALS.subtract(decimal.Decimal(repr(last)), decimal.Decimal(repr(first)))
        for first, last in zip(start, end, strict=True)
    )
    return float(_DECIMALS.divide(rise, run))


def template_of(resource: str, corners: list[Point], first: int) -> tuple[str, list[float]]:
    """Returns a template's term for the curve, and the term's coefficients, which are numbered from `first`.

    The last segment is repeated until the number of segments is a power of two. The agents' curves then have few
    distinct templates, and can share arrays.
    """
    segments = [(*start, _slope(start, end)) for start, end in itertools.pairwise(corners)]
    if len(segments) == 1:
        return f"({resource}-_{first})*_{first + 2}+_{first + 1}", list(segments[0])
    count = 1 << (len(segments) - 1).bit_length()
    segments += segments[-1:] * (count - len(segments))
    return f"{ALONG}({resource},_curve_{first}_{count})", list(itertools.chain.from_iterable(segments))


class Curves:
    """A piecewise-linear function for each agent. At a corner, the slope is that of the segment before it."""

    def __init__(self, name: str, coefficients: Floats, rows: Indices | int) -> None:
        """`name` is the curve's name in the template. `rows` says which row of `coefficients` each agent has."""
        found = CURVE.fullmatch(name)
        assert found is not None
        first, count = map(int, found.groups())
        table = coefficients[:, first : first + 3 * count].reshape(-1, count, 3)
        self._starts, self._values, self._slopes = (table[:, :, i].ravel() for i in range(3))
        self._rows = rows
        self._corners = _pairs(np.arange(len(table))[:, None], table[:, 1:, 0]).ravel()

    def value(self, amounts: Any) -> Any:
        segments = self._segments(amounts)
        return self._values[segments] + self._slopes[segments] * (amounts - self._starts[segments])

    def slope(self, amounts: Any) -> Any:
        return self._slopes[self._segments(amounts)]

    def _segments(self, amounts: Any) -> Any:
        """Returns each amount's segment. The row is added because each curve has one more segment than corners."""
        return self._corners.searchsorted(_pairs(self._rows, amounts)) + self._rows


def _pairs(rows: Any, amounts: Any) -> Any:
    """Encodes (row, amount) pairs as complex numbers, so that one binary search covers every agent's curve.

    This works because numpy orders complex numbers by their real part first.
    """
    pairs = np.empty(np.shape(amounts), dtype=np.complex128)
    pairs.real, pairs.imag = rows, amounts
    return pairs
