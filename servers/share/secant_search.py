"""Searches for the price at which the bids for one resource add up to a limit, using only their totals.

The search moves a `level`, with price = scale · sinh(level). Except close to zero, the level is thus the logarithm of
the price. The total is on a logarithmic scale too. On those scales the usual costs give nearly straight lines, so a
secant step comes close to the answer.

The step has three safeguards:

- Until a total has been seen on each side of the limit, the step grows by a bounded factor.
- After that the price stays in the bracket between those two points. The search bisects the bracket whenever the last
  step did not halve the error.
- The callers may have changed, so one end of the bracket is tried again after several totals in a row on the other
  side.
"""

import math
from typing import NamedTuple

MARGIN = 1e-6
"""The search aims this fraction below the limit, so that the bids fit. It stops within twice this fraction below it."""

_LINEAR_BELOW = 1e-4  # as a fraction of the initial price
_HIGHEST_LEVEL = 45.0  # about 10¹⁵ times the initial price
_SMALL_TOTAL = 1e-3  # as a fraction of the limit; below this, the scale of totals is linear and not logarithmic
_FIRST_STEP, _SHORTEST_STEP = 2.0, 1e-12
_GROWTH = 3.0
_FLAT_GROWTH, _SHORT_STEP = 10.0, 0.1  # a short step that changed nothing grows faster
_ROUNDING = 1e-9  # as a fraction of a total
_LEAST_SLOPE = 0.1
_DOUBT_AFTER = 3  # after this many totals in a row on one side, the other end of the bracket may be tried again


class _Point(NamedTuple):
    level: float
    excess: float  # the logarithm of total / target, or 0 if the total is close enough


class SecantSearch:
    """The search for one resource. `price` is the price to announce.

    It is never above `cap`, which is the parent's price, or else 0 or infinite.
    """

    def __init__(self, initial: float, cap: float) -> None:
        self.cap, self.price = cap, min(initial, cap)
        self._scale = _LINEAR_BELOW * abs(initial)
        self._next = self._level_of(initial)  # the level that the search would choose if there were no cap
        self._limit = math.nan
        self._last: _Point | None = None
        self._across: _Point | None = None  # the latest point on the other side of the limit from `_last`
        self._slope, self._in_a_row = 1.0, 0

    @property
    def is_binding(self) -> bool:
        """Whether this server's own limit sets the price. If so, callers would take at least that limit at `cap`."""
        return self.price < self.cap

    @property
    def is_exhausted(self) -> bool:
        """Whether even the highest price leaves the total below the limit."""
        return self._last is not None and self._last.excess < 0 and self._last.level >= _HIGHEST_LEVEL - 1e-9

    def follow(self, cap: float) -> None:
        """Adopts the parent's new price `cap`, unless the total is known to reach the limit at or below that price."""
        if cap != self.cap:
            points = (point for point in (self._last, self._across) if point and point.excess >= 0)
            binds = any(point.level <= self._level_of(cap) for point in points)
            self.cap, self.price = cap, min(self._price_at(self._next), cap) if binds else cap

    def observe(self, total: float, limit: float) -> None:
        """Updates `price`, given the `total` of the bids at the current price."""
        point, last = _Point(self._level_of(self.price), _excess(total, limit)), self._last
        if last and limit == self._limit and point == last:
            self._next = point.level if point.excess == 0 else self._next
        elif last is None or limit != self._limit or point.level == last.level or point.excess == 0:
            self._across, self._in_a_row = None, 0
            self._next = point.level + _within(-point.excess / max(self._slope, _LEAST_SLOPE), _FIRST_STEP)
        else:
            self._next = self._step(last, point)
        self._last, self._limit = point, limit
        if point.excess:
            self.price = min(self._price_at(self._next), self.cap)

    def _step(self, last: _Point, point: _Point) -> float:
        run, rise = point.level - last.level, point.excess - last.excess
        rise *= abs(rise) > _ROUNDING
        secant = point.level - point.excess * run / rise if run * rise > 0 else math.nan
        self._slope = rise / run if run * rise > 0 else self._slope
        before: _Point | None = last  # the previous point on the same side of the limit
        if point.excess * last.excess <= 0:
            before, self._across, self._in_a_row = self._across, last, 0
        elif run * last.excess < 0:  # a move in the wrong direction, which a cap may force, is not counted
            self._in_a_row += 1
        has_halved = before is None or abs(point.excess) < abs(before.excess) / 2
        across = self._across
        if across is None or (across.level - point.level) * point.excess >= 0 or run * rise < 0:
            self._across = None
            return point.level + math.copysign(
                self._reach(abs(run), abs(secant - point.level), has_halved), -point.excess
            )
        if across.excess == 0 or (self._in_a_row >= _DOUBT_AFTER and not has_halved):
            return across.level
        if has_halved and min(point.level, across.level) < secant < max(point.level, across.level):
            return secant
        return across.level if abs(across.level - point.level) < _SHORTEST_STEP else (point.level + across.level) / 2

    def _reach(self, last_step: float, secant_step: float, has_halved: bool) -> float:
        """Returns the length of the next step while no total is known on the other side of the limit."""
        if math.isnan(secant_step):
            return max(last_step * (_FLAT_GROWTH if last_step < _SHORT_STEP else _GROWTH), _SHORTEST_STEP)
        return min(max(secant_step, 0.0 if has_halved else last_step), max(_FIRST_STEP, _GROWTH * last_step))

    def _level_of(self, price: float) -> float:
        return math.asinh(price / self._scale)

    def _price_at(self, level: float) -> float:
        return self._scale * math.sinh(_within(level, _HIGHEST_LEVEL))


def _excess(total: float, limit: float) -> float:
    if limit * (1 - 2 * MARGIN) <= total <= limit:
        return 0.0
    return math.asinh(total / (_SMALL_TOTAL * limit)) - math.asinh((1 - MARGIN) / _SMALL_TOTAL)


def _within(value: float, bound: float) -> float:
    return min(max(value, -bound), bound)
