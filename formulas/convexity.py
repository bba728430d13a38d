"""Looks for a point within an agent's bounds at which its cost is undefined or not convex.

The check uses sample points, so it is not a proof. The points lie on the diagonal of the box that the bounds form and
on other lines through the box, and are denser near the ends. At each point it checks the curvature, and that the slope
along the line has not decreased.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .arrays import Floats, Indices, Mask
from .cost import Differentiable, gradient, hessian

_ROUNDING = 1e-9
_NEAR_END = np.geomspace(1e-6, 0.02, 24)
_STEPS = np.concatenate([_NEAR_END, np.linspace(0.03, 0.97, 48) + 1e-3 / np.pi, 1 - _NEAR_END[::-3]])
_BATCH_NUMBERS = 100_000  # so many numbers fit in the processor's cache


class Flaw(NamedTuple):
    """A point at which one agent's cost is undefined or not convex."""

    position: int  # the agent's index among those that were checked
    what: str
    point: Floats
    wanted: str

    def place(self, resources: list[str], named: Mask) -> str:
        pairs = zip(resources, self.point, named, strict=True)
        return ", ".join(f"{resource} = {amount:.4g}" for resource, amount, is_named in pairs if is_named)


def find_flaw(costs_of: Callable[[Indices], Differentiable], agents: Indices, low: Floats, high: Floats) -> Flaw | None:
    """Returns the first flaw that is found in the costs of `agents`, or None.

    `low` and `high` have a row for every agent. `costs_of` takes an array of agents' indices, and returns a cost with a
    row for each index.
    """
    resources = low.shape[1]
    batch = max(1, _BATCH_NUMBERS // (len(_STEPS) * resources**2))
    with np.errstate(all="ignore"):
        for first in range(0, len(agents), batch):
            chosen = agents[first : first + batch]
            costs = costs_of(np.repeat(chosen, len(_STEPS)))
            for line in _lines(resources, separable=costs.separable):
                if flaw := _walk(costs, low[chosen, None], (high[chosen] - low[chosen])[:, None], line):
                    return flaw._replace(position=first + flaw.position)
    return None


def _lines(resources: int, *, separable: bool) -> Iterator[Floats]:
    """Yields the lines to check. Each is a table of points in the unit cube."""
    yield np.repeat(_STEPS[:, None], resources, axis=1)
    if not separable:
        for resource in range(resources):
            for others in (0.001, 0.05, 0.5, 0.999):
                line = np.full((len(_STEPS), resources), others)
                line[:, resource] = _STEPS
                yield line


def _walk(costs: Differentiable, low: Floats, span: Floats, line: Floats) -> Flaw | None:
    points = low + line * span  # agent, step, resource
    flat = points.reshape(-1, points.shape[2])
    values = costs.derivative(flat).reshape(points.shape[:2])

    rises = np.where(span > 0, gradient(costs, flat).reshape(points.shape) * span, 0)
    slopes = rises @ (line[-1] - line[0])
    if (falls := np.diff(slopes, axis=1) < 0).any():
        sizes = np.abs(slopes[:, 1:]) + np.median(np.abs(slopes), axis=1)[:, None]
        falls = np.diff(slopes, axis=1) < -_ROUNDING * sizes
    area = span[..., None] * span[..., None, :]
    curvatures = hessian(costs, flat).reshape(*points.shape, -1)
    if costs.separable and not (curvatures < 0).any():
        bends_down = np.zeros(values.shape, dtype=np.bool_)
    else:
        bends_down = _bends_down(np.where(area > 0, curvatures * area, 0), rises)

    def flaw(where: Mask, what: str, wanted: str) -> Flaw | None:
        if not where.any():
            return None
        agent, step = np.argwhere(where)[0]
        return Flaw(int(agent), what, points[agent, step], wanted)

    never_finite = np.broadcast_to(~np.isfinite(values).any(axis=1, keepdims=True), values.shape)
    return (
        flaw(np.isnan(values) | (values == -np.inf), "is not a number", "defined")
        or flaw(never_finite, "is infinite", "finite")
        or flaw(bends_down, "is not convex", "convex")
        or flaw(falls, "is not convex", "convex")
    )


def _bends_down(curvatures: Floats, rises: Floats) -> Mask:
    """Returns where the Hessian has a negative eigenvalue.

    Each resource is scaled separately, so that a steep one cannot hide a flaw in another.
    """
    diagonal = np.arange(rises.shape[-1])
    curvatures[..., diagonal, diagonal] += _ROUNDING * np.abs(rises)
    scale = np.sqrt(np.abs(curvatures[..., diagonal, diagonal])) + 1e-100
    scaled = curvatures / scale[..., None] / scale[..., None, :]
    scaled = np.where(np.isfinite(scaled).all(axis=(-2, -1), keepdims=True), scaled, 0)  # skip points that overflowed
    bends: Mask = np.linalg.eigvalsh(scaled)[..., 0] < -1e-7
    return bends
