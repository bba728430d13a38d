"""Finds a path for an arrow between two nodes that avoids the other nodes. A point is the complex number x + iy."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

RADIUS = 9
"""The radius of a node."""

ROW_HEIGHT = 120

_CLEARANCE = RADIUS + 6  # from a node's centre, which leaves room for the widest line
_LABEL_CLEARANCE = 9
_LANE = 8  # between the control points of arrows that join the same two nodes
_STEP = 6  # between the candidate paths
_TRIES = 10  # how many paths that avoid the nodes are checked for one that also avoids the labels
_ALONG = np.linspace(0, 1, 160)
_WEIGHTS = {  # Bernstein's polynomials, by the number of control points
    n + 1: np.array([math.comb(n, k) * _ALONG**k * (1 - _ALONG) ** (n - k) for k in range(n + 1)]).T for n in (2, 3)
}

_Way = list[list[complex]]  # a candidate path: the control points of each of its Bézier curves


def arrow(
    start: complex, end: complex, lane: int, others: Sequence[complex], labels: Sequence[complex], corner: complex
) -> str:
    """An SVG path from `start` to `end` that avoids the `others`, within a drawing from 0 to `corner`.

    It is the straightest such parabola, and if possible it also avoids the points that the `labels` cover. If no
    parabola fits between the nodes of a row, it is a curve that crosses the rows vertically.
    """
    nodes, letters = np.array(others, dtype=np.complex128), np.array(labels, dtype=np.complex128)

    def clear(ways: Iterator[_Way]) -> Iterator[tuple[_Way, NDArray[np.complex128]]]:
        for way in ways:
            way[0][0], way[-1][-1] = _toward(start, way[0][1], RADIUS), _toward(end, way[-1][-2], RADIUS + 2)
            points = np.concatenate([_WEIGHTS[len(curve)] @ curve for curve in way])
            margins = (points.real, points.imag, corner.real - points.real, corner.imag - points.imag)
            if np.min(margins) >= 2 and _distance(points, nodes) >= _CLEARANCE:
                yield way, points

    first = None
    for way, points in itertools.islice(clear(_parabolas(start, end, lane)), _TRIES):
        if _distance(points, letters) >= _LABEL_CLEARANCE:
            return _path(way)
        first = first or way
    return _path(first or next(clear(_upright_curves(start, end, lane, corner.real)))[0])


def _parabolas(start: complex, end: complex, lane: int) -> Iterator[_Way]:
    """The first bends to its right, so that opposite arrows do not overlap. Those that bend left lie further out."""
    middle, right = (start + end) / 2, 1j * (end - start) / abs(end - start)
    for bend in range(0, int(0.4 * abs(end - start)), _STEP):
        yield [[start, middle + right * (_LANE * (1 + lane) + bend), end]]
        yield [[start, middle - right * (_LANE * (4.5 + lane) + bend), end]]


def _upright_curves(start: complex, end: complex, lane: int, width: float) -> Iterator[_Way]:
    """Each curve starts and ends vertically. It goes straight through the rows in between, or beside them."""
    down = math.copysign(1, (end - start).imag)
    step = 1j * down * min(ROW_HEIGHT, abs((end - start).imag) / 2)  # to the first row between, or half way
    for shift in sorted(range(-int(width), int(width), _STEP), key=abs):
        x = (start + end).real / 2 + shift + down * (1 + 2 * lane)
        first, last = complex(x, start.imag) + step, complex(x, end.imag) - step
        through = [[first, (first + last) / 2, last]] * (first != last)
        yield [
            [start, start + step / 2, first - step / 2, first],
            *through,
            [last, last + step / 2, end - step / 2, end],
        ]


def _path(way: _Way) -> str:
    def spelled(points: list[complex]) -> str:
        return " ".join(f"{point.real:.1f},{point.imag:.1f}" for point in points)

    curves = (f"{'Q' if len(curve) == 3 else 'C'}{spelled(curve[1:])}" for curve in way)
    return " ".join([f"M{spelled(way[0][:1])}", *curves])


def _distance(points: NDArray[np.complex128], others: NDArray[np.complex128]) -> float:
    return float(np.abs(points[:, None] - others).min(initial=np.inf))


def _toward(point: complex, target: complex, distance: float) -> complex:
    return point + distance * (target - point) / abs(target - point)
