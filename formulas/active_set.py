"""Newton's method within bounds, which finds the best share of a smooth cost in a few steps from a nearby start.

The method has no line search, so it may fail. It therefore accepts only a share that meets the conditions for an
optimum: each marginal cost equals its price, or else the share is at a bound and would gain by crossing it. For a
convex cost, that proves that the share is the best.

Here an array has a row for each resource and a column for each agent, so that numpy works along the long axis.
"""

import numpy as np

from .arrays import Floats, Mask
from .cost import Cost
from .penalized import Penalized

_PRECISION = 1e-14  # relative, for both the prices and the shares
_DAMPING = 1e-12  # so that along a flat direction the step is long, but finite
_MAX_STEPS = 16


def polish(cost: Cost | Penalized, prices: Floats, start: Floats, low: Floats, high: Floats) -> tuple[Floats, Mask]:
    """Returns the shares that the method reaches from `start`, and a mask of the agents for which they are optimal.

    Unlike the other arrays here, `start`, `low`, `high` and the returned shares have a row for each agent.
    """
    low, high, prices = low.T, high.T, prices[:, None]
    amounts = np.minimum(np.maximum(start.T, low), high)
    slack, is_fixed = _PRECISION * np.abs(prices), low == high
    for _ in range(_MAX_STEPS):
        system = cost.hessian_and_gradient(amounts)
        curvatures, slopes = system[:, :-1], system[:, -1]
        slopes -= prices
        at_low, at_high = amounts <= low, amounts >= high
        is_held = is_fixed | (at_low & (slopes >= 0)) | (at_high & (slopes < 0))
        rounding = _PRECISION * sum(np.abs(curvatures * amounts[:, None]))  # the slopes' rounding error
        # With no curvature several amounts may tie, and this method would not pick the least of them.
        is_level = (np.abs(slopes) <= slack + rounding) & (rounding > 0) & (rounding < np.inf)
        is_proven = (is_held | is_level).all(axis=0)
        if is_proven.all():
            break
        direction = _newton_direction(system, is_held)
        while (points_out := (at_low & (direction < 0)) | (at_high & (direction > 0))).any():
            is_held |= points_out
            direction = _newton_direction(system, is_held)
        amounts = np.where(is_proven, amounts, _move(amounts, direction, low, high))
    return amounts.T, is_proven


def _newton_direction(system: Floats, is_held: Mask) -> Floats:
    """Solves for the resources that are not held, by Gauss-Jordan elimination. A convex cost needs no pivoting."""
    system = np.where(is_held[:, None], 0.0, system)
    system[:, :-1] = np.where(is_held, 0.0, system[:, :-1])
    for j, held in enumerate(is_held):
        system[j, j] = system[j, j] * (1 + _DAMPING) + held
    for j in range(len(system)):
        row = system[j] / system[j, j]
        system -= system[:, j, None] * row
        system[j] = row
    return -system[:, -1]


def _move(amounts: Floats, direction: Floats, low: Floats, high: Floats) -> Floats:
    """Takes the whole step, or stops exactly at the first bound that the step would cross."""
    bound = np.where(direction > 0, high, low)
    room = np.where(direction == 0, np.inf, (bound - amounts) / direction)
    length = room.min(axis=0, initial=1.0)
    moved: Floats = np.minimum(np.maximum(np.where(room <= length, bound, amounts + length * direction), low), high)
    return moved
