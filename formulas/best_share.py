"""The share that is best at a price: the least of cost − price · share, within bounds.

Every agent's answer is worked out in its own row and frozen once found, so it does not depend on who shares the array.
Costs may be infinite or undefined at a bound, as log is at 0. A NaN inside the bounds comes out as NaN.
"""

from collections.abc import Callable

import numpy as np

from .arrays import Floats, Mask
from .cost import Differentiable, gradient, hessian

_PRECISION = 1e-14
_MAX_STEPS = 200
_MAX_SWEEPS = 100
_GROWTH, _BOUNDLESS = 15.0, 1e60  # of a trial bound


def best_amount(cost: Differentiable, resource: int, price: float, start: Floats, low: Floats, high: Floats) -> Floats:
    """The best amount of one resource, with the others held as in `start`. Where several tie, the least."""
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


def best_share(cost: Differentiable, prices: Floats, start: Floats, low: Floats, high: Floats) -> Floats:
    """Takes the resources in turn. Where the cost couples them, Newton steps across all of them follow."""
    shares = start.copy()
    moving = np.ones(len(shares), dtype=bool)
    for _ in range(_MAX_SWEEPS):
        swept = shares.copy()
        for resource, price in enumerate(prices):
            swept[:, resource] = best_amount(cost, resource, price, swept, low, high)
        if cost.separable:
            return swept
        swept = _newton_step(cost, prices, swept, low, high)
        moved = (np.abs(swept - shares) > 100 * _PRECISION * (high - low)).any(axis=1)
        shares[moving] = swept[moving]
        moving &= moved
        if not moving.any():
            break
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
        precision=1e-6,  # the next sweep mends the rest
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
    """Minimises convex functions of one variable by Newton's method, bisecting wherever that strays or stalls."""
    at_low: Mask = (slope(low) >= 0) | (low == high)
    last_slope = slope(high)
    at_high: Mask = last_slope < 0
    if (last_slope == 0).any():  # a flat last piece ties, and its lower end is wanted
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
        if (undefined := np.isnan(value) & searching).any():  # sqrt(x^2) has no slope at its kink, but has beside it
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


class Penalized:
    """A cost plus, for each resource, half its penalty times the squared distance from `centre`."""

    def __init__(self, cost: Differentiable, penalty: Floats, centre: Floats) -> None:
        self.separable, self._cost, self._penalty, self._centre = cost.separable, cost, penalty, centre

    def derivative(self, shares: Floats, *resources: int) -> Floats:
        own, moved = self._cost.derivative(shares, *resources), shares - self._centre
        if len(resources) == 2:
            added = self._penalty[resources[0]] * (resources[0] == resources[1])
        else:
            added = (
                (self._penalty * moved)[:, resources[0]] if resources else (self._penalty * moved**2).sum(axis=1) / 2
            )
        total: Floats = own + added
        return total


def best_share_within(cost: Differentiable, prices: Floats, start: Floats, low: Floats, high: Floats) -> Floats:
    """As `best_share`, but `high` may be infinite. So may the answer, if the price is above every marginal cost.

    A trial bound stands in for an infinite one, and grows while the answer rests on it. A cost need only be convex up
    to a capacity that the agent does not know, so the bound draws back from where the cost is undefined or bends down.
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
