"""Finds an agent's best share at a price: the share within its bounds that minimises cost − price · share.

Each agent's answer is computed in its own row, and is not changed once it is found. So it does not depend on the other
agents in the array. A cost may be infinite or undefined at a bound, as log is at 0. If it is NaN inside the bounds, the
answer is NaN.
"""

from collections.abc import Callable

import numpy as np

from .active_set import polish
from .arrays import Floats, Mask
from .cost import Cost, Differentiable, gradient, hessian
from .penalized import Penalized

_PRECISION = 1e-14
_MAX_STEPS = 200
_MAX_SWEEPS = 100
_POLISHINGS = 2  # `polish` is tried at the start, and again after the first sweep
_GROWTH, _BOUNDLESS = 15.0, 1e60  # how fast a trial bound grows, and the size at which it counts as infinite


def best_amount(cost: Differentiable, resource: int, price: float, start: Floats, low: Floats, high: Floats) -> Floats:
    """Returns the best amount of one resource, with the others fixed as in `start`. In a tie, it returns the least."""
    shares = start.copy()

    def at(amounts: Floats) -> Floats:
        shares[:, resource] = amounts
        return shares

    return _lowest_point(
        lambda amounts: cost.derivative(at(amounts), resource) - price,
        lambda amounts: cost.derivative(at(amounts), resource, resource),
        start[:, resource],
        low[:, resource],
        high[:, resource],
    )


def best_share(cost: Cost | Penalized, prices: Floats, start: Floats, low: Floats, high: Floats) -> Floats:
    """Returns each agent's best share. If the cost does not couple the resources, each is optimised separately.

    For a coupled cost `polish` is tried first, and is nearly always enough. For a cost with kinks or flat directions,
    or from a distant start, sweeps over the resources alternate with Newton steps that use a line search.
    """
    if cost.separable:
        return _sweep(cost, prices, start, low, high)
    shares, moving = start.copy(), np.ones(len(start), dtype=bool)
    for sweeps in range(_MAX_SWEEPS):
        if sweeps < _POLISHINGS:
            polished, is_proven = polish(cost, prices, shares, low, high)
            shares = np.where((moving & is_proven)[:, None], polished, shares)
            moving &= ~is_proven
        if not moving.any():
            break
        swept = _newton_step(cost, prices, _sweep(cost, prices, shares, low, high), low, high)
        moved = (np.abs(swept - shares) > 100 * _PRECISION * (high - low)).any(axis=1)
        shares[moving] = swept[moving]
        moving &= moved
    return shares


def _sweep(cost: Differentiable, prices: Floats, start: Floats, low: Floats, high: Floats) -> Floats:
    shares = start.copy()
    for resource, price in enumerate(prices):
        shares[:, resource] = best_amount(cost, resource, price, shares, low, high)
    return shares


def _newton_step(cost: Differentiable, prices: Floats, shares: Floats, low: Floats, high: Floats) -> Floats:
    free = (low < shares) & (shares < high)

    def slopes(at: Floats) -> Floats:
        return np.where(free, gradient(cost, at) - prices, 0.0)

    def curvatures(at: Floats) -> Floats:
        matrices = hessian(cost, at)
        return np.where(free[:, :, None] & free[:, None, :] & np.isfinite(matrices), matrices, 0.0)

    direction = -(np.linalg.pinv(curvatures(shares), hermitian=True) * slopes(shares)[:, None, :]).sum(axis=2)
    room = np.where(direction == 0, np.inf, (np.where(direction > 0, high, low) - shares) / direction).min(axis=1)
    longest = np.minimum(room, 2.0)

    def along(length: Floats) -> Floats:
        point: Floats = np.clip(shares + length[:, None] * direction, low, high)
        return point

    length = _lowest_point(
        lambda length: (slopes(along(length)) * direction).sum(axis=1),
        lambda length: (curvatures(along(length)) * direction[:, :, None] * direction[:, None, :]).sum(axis=(1, 2)),
        np.minimum(longest, 1.0),
        np.zeros_like(longest),
        longest,
        precision=1e-6,  # the next sweep corrects the remaining error
    )
    return along(length)


def _lowest_point(
    slope: Callable[[Floats], Floats],
    curvature: Callable[[Floats], Floats],
    start: Floats,
    low: Floats,
    high: Floats,
    precision: float = _PRECISION,
) -> Floats:
    """Minimises convex functions of one variable by Newton's method, and bisects where a step is unsafe or slow."""
    at_low: Mask = (slope(low) >= 0) | (low == high)
    last_slope = slope(high)
    at_high: Mask = last_slope < 0
    if (last_slope == 0).any():  # every point of a flat last piece is a minimum, and the lowest is wanted
        at_high |= (last_slope == 0) & (curvature(high) != 0)
    inside = np.where((low < start) & (start < high), start, (low + high) / 2)
    point = np.where(at_low, low, np.where(at_high, high, inside))
    searching = ~(at_low | at_high)
    last_move = high - low
    near_zero = precision * last_move
    for _ in range(_MAX_STEPS):
        if not searching.any():
            break
        value = slope(point)
        if (undefined := np.isnan(value) & searching).any():  # sqrt(x^2) has a slope only beside its kink
            point = np.where(undefined, np.minimum(point + precision * (np.abs(point) + near_zero), high), point)
            value = slope(point)
        rise = curvature(point)
        is_tied = (value == 0) & (rise == 0)  # on a flat piece, whose lower end is wanted
        low, high = np.where(value < 0, point, low), np.where((value > 0) | is_tied, point, high)
        newton = point - value / rise
        sound = (low <= newton) & (newton <= high) & (np.abs(newton - point) <= last_move / 2) & np.isfinite(rise)
        target = np.where((value == 0) & ~is_tied, point, np.where(sound, newton, (low + high) / 2))
        target[np.isnan(value)] = np.nan
        last_move = np.abs(target - point)
        point = np.where(searching, target, point)
        searching &= last_move > precision * (np.abs(point) + near_zero)
    return point


def best_share_within(cost: Cost | Penalized, prices: Floats, start: Floats, low: Floats, high: Floats) -> Floats:
    """Like `best_share`, but `high` may be infinite. The answer is infinite if the price exceeds every marginal cost.

    A finite trial bound replaces an infinite one, and is raised while the answer lies on it. A cost only has to be
    convex up to a capacity that the agent does not know. So the trial bound is lowered again if the cost is undefined
    or concave there.
    """
    is_open, start = np.isinf(high), np.clip(start, low, high)
    sound, top = start, np.where(is_open, start + np.maximum(np.abs(start), 1.0), high)
    for _ in range(_MAX_STEPS):
        bends_down = (np.diagonal(hessian(cost, top), axis1=1, axis2=2) < 0).any(axis=1)
        if (beyond := is_open & (bends_down | ~np.isfinite(cost.derivative(top)))[:, None]).any():
            top = np.where(beyond, (sound + top) / 2, top)
            continue
        shares = best_share(cost, prices, start, low, top)
        if not (rests := is_open & (shares >= top)).any() or top[rests].min() > _BOUNDLESS:
            return np.where(rests, np.inf, shares)
        sound, top = np.where(rests, top, sound), np.where(rests, top + _GROWTH * (top - low), top)
    return np.full_like(start, np.nan)
