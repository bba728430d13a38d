"""A primal-dual barrier method that minimises Σ f(x) over agents, with each resource's total fixed and x in bounds.

The Hessian has one small block for each agent, so a Newton step takes time in proportion to the number of agents.
General-purpose solvers treat the Hessian as dense, or stop before they reach the accuracy that a reference optimum
needs. Progress is tested for each share on its own scale, so that the error of a small agent is not lost beside a large
one.
"""

import numpy as np

from apportion.formulas.arrays import Floats, Mask
from apportion.formulas.cost import Differentiable, gradient, hessian

_MAX_STEPS = 1000
_SHRINK = 30.0  # the barrier is divided by this whenever the shares are close to the central path
_AT_BOUND = 1e-15  # a share is at its bound if it is this close, relative to a typical share
_SLOPE_ROUNDING, _SHARE_ROUNDING = 1e-12, 1e-14
_WEAK = 0.01  # a bound is ignored if its multiplier is below this fraction of a slope's rounding error
_SIDES = np.array([1.0, -1.0])[:, None, None]  # how the room above `low` and the room below `high` grow with a share


class Sums:
    """The sums of shares that are held fixed. Here there is one for each resource, over all the agents."""

    def of(self, shares: Floats) -> Floats:
        sums: Floats = shares.sum(axis=0)
        return sums

    def charged(self, prices: Floats) -> Floats:
        """Returns the price that each share faces, given a price for each sum."""
        return prices

    def moves(self, inverses: Floats, rise: Floats) -> Floats:
        """Returns the change in the shares for a `rise` in the prices, given the inverse of each agent's Hessian."""
        return inverses @ rise

    def response(self, inverses: Floats) -> Floats:
        """Returns the matrix of the change in each sum for a unit rise in each price."""
        return self.of(inverses)


def minimise(
    costs: Differentiable, start: Floats, low: Floats, high: Floats, totals: Floats, sums: Sums | None = None
) -> Floats:
    """Returns the shares with the least total cost.

    `start` must meet the totals. It must lie strictly within the bounds, except where the two bounds are equal.
    """
    path = _CentralPath(costs, start, low, high, sums or Sums())
    for _ in range(_MAX_STEPS if path.free.any() else 0):
        if path.is_centred():
            if path.is_settled():
                break
            path.barrier /= _SHRINK
        if not path.step(totals):
            break
    return path.shares


class _CentralPath:
    """Follows the points at which room · force = `barrier` for every bound, as the barrier falls to 0.

    A bound's "room" is the share's distance from it, and its "force" is its Lagrange multiplier. The room is stored
    separately from the share, so that it can become smaller than the share's rounding error.
    """

    def __init__(self, costs: Differentiable, start: Floats, low: Floats, high: Floats, sums: Sums) -> None:
        self._sums = sums
        self._costs, self._bounds, self.free = costs, np.stack([low, high]), low < high
        self._inside = np.nextafter(low, high), np.nextafter(high, low)  # a cost may be undefined at a bound
        self._pairs = self.free[:, :, None] & self.free[:, None, :]
        self.shares, self.prices = start, np.zeros(start.shape[1])
        self._room = np.where(self.free, _SIDES * (start - self._bounds), np.inf)
        self._measure(self._gradient(start))
        self.barrier = float(np.abs(self._slopes * self._size).max()) or 1.0
        self._force = self.barrier / self._room
        self._least_slope = 1e-30 * np.abs(self._slopes[self._slopes != 0]).min(initial=1.0)

    def is_centred(self) -> bool:
        allowed = 0.5 * (self.barrier / self._room).sum(axis=0) + self._rounding
        return bool((np.abs(self._residual(self._slopes, self._room)) <= allowed).all())

    def is_settled(self) -> bool:
        """Whether every bound has either been reached, or has a multiplier that is too small to matter."""
        is_weak = self.barrier / self._room <= _WEAK * self._rounding + self._least_slope * (self._slopes == 0)
        return bool((is_weak | (self._room <= _AT_BOUND * self._size)).all())

    def step(self, totals: Floats) -> bool:
        """Takes one damped Newton step. Returns False if it cannot, because the costs overflow or are undefined."""
        direction = self._newton_direction(totals)
        if not np.isfinite(direction).all():
            return False
        growth = _SIDES * direction
        descent = -(self._residual(self._slopes, self._room) * direction).sum()
        allowed = abs(descent) / 2 + (self._rounding * np.abs(direction)).sum()
        length = longest_step(self._room, growth)
        while True:
            shares, room = self._moved(length * direction)
            slopes = self._gradient(shares)
            if (self._residual(slopes, room) * direction).sum() <= allowed:
                break
            if (length := length / 2) < 1e-15:
                return False
        change = (self.barrier - self._force * growth) / self._room - self._force
        force = self._force + longest_step(self._force, change) * change
        self._force = np.clip(force, 1e-3 * self.barrier / room, 1e6 * self.barrier / room)
        self.shares, self._room = shares, room
        self._measure(slopes)
        return True

    def _newton_direction(self, totals: Floats) -> Floats:
        """Returns the Newton direction, and updates the prices to those at which the step meets the totals."""
        blocks, diagonal = self._curvatures.copy(), np.arange(self.shares.shape[1])
        sums = self._sums
        is_open = sums.of(self.free.astype(np.float64)) > 0
        # Along a flat direction only rounding drives the step. The slight excess on the diagonal keeps that step small.
        damping = 1e-13 * blocks[:, diagonal, diagonal] + 1e-10 * self._slope_size / self._size
        blocks[:, diagonal, diagonal] += np.where(self.free, (self._force / self._room).sum(axis=0) + damping, 1.0)
        try:
            inverses = _inverse(blocks) * self._pairs
            response = _inverse(sums.response(inverses) + np.diag(~is_open))
        except np.linalg.LinAlgError:
            return np.full_like(self.shares, np.nan)
        shortfall = totals - sums.of(self.shares)
        shortfall[np.abs(shortfall) <= _SHARE_ROUNDING * sums.of(np.abs(self.shares))] = 0.0
        direction: Floats = -np.einsum("ijk,ik->ij", inverses, self._residual(self._slopes, self._room))
        for _ in range(3):  # the later passes remove the rounding of the first
            rise = response @ np.where(is_open, shortfall - sums.of(direction), 0.0)
            direction, self.prices = direction + sums.moves(inverses, rise), self.prices + sums.charged(rise)
        return direction

    def _moved(self, move: Floats) -> tuple[Floats, Floats]:
        """Returns the shares and the rooms after a move.

        Close to a bound the room is more precise, so the share is derived from it. Elsewhere the room is derived from
        the share.
        """
        shares, room = self.shares + move, self._room + _SIDES * move
        is_close: Mask = room < 1e-3 * np.abs(shares)
        for side in range(2):
            shares = np.where(is_close[side], self._bounds[side] + _SIDES[side] * room[side], shares)
        shares = np.clip(shares, *self._inside)
        return shares, np.where(is_close | ~self.free, room, _SIDES * (shares - self._bounds))

    def _measure(self, slopes: Floats) -> None:
        amounts, span = np.abs(self.shares), self._bounds[1] - self._bounds[0]
        self._slopes, self._slope_size = slopes, np.abs(slopes) + np.abs(self.prices)
        self._curvatures = np.where(self._pairs, hessian(self._costs, self.shares), 0.0)
        self._size = np.where(self.free, np.minimum(amounts + amounts.mean(axis=0), span), 1.0)
        shift = np.einsum("ijk,ik->ij", np.abs(self._curvatures), amounts)
        self._rounding = _SLOPE_ROUNDING * self._slope_size + _SHARE_ROUNDING * shift  # each slope's rounding error

    def _gradient(self, shares: Floats) -> Floats:
        return np.where(self.free, gradient(self._costs, shares), 0.0)

    def _residual(self, slopes: Floats, room: Floats) -> Floats:
        return np.where(self.free, slopes - self.prices - self.barrier / room[0] + self.barrier / room[1], 0.0)


def longest_step(values: Floats, changes: Floats) -> float:
    """Returns the largest fraction of `changes`, at most 1, that leaves every value safely above 0."""
    fastest_fall = float(np.max(-changes / values, initial=0.0, where=changes < 0))
    return 0.995 / max(fastest_fall, 0.995)


def _inverse(matrices: Floats) -> Floats:
    """Inverts positive definite matrices whose rows may differ greatly in size."""
    scale = np.diagonal(matrices, axis1=-2, axis2=-1) ** -0.5
    scales = scale[..., :, None] * scale[..., None, :]
    inverses: Floats = np.linalg.inv(matrices * scales) * scales
    return inverses
