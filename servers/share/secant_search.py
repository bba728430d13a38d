"""The search for the price at which the bids for one resource meet a limit, from their totals.

It moves a `level`, with price = scale · sinh(level), which is the price's logarithm except close to zero. The total is
taken by its logarithm too. On those scales the usual costs give nearly straight lines, so a secant step lands close.

The step is guarded in three ways. Until a total has been seen on each side of the limit, it grows by a bounded factor.
After that it stays between the two, and bisects whenever the secant has not paid. And as the callers may have changed,
an end of that bracket is tried again after several totals in a row on the other side.
"""

import math
from typing import NamedTuple

MARGIN = 1e-6
"""The search aims at this part below the limit, so that the bids fit. It rests anywhere within twice as much."""

_LINEAR_BELOW = 1e-4  # of the initial price
_HIGHEST_LEVEL = 45.0  # about 10¹⁵ times the initial price
_SMALL_TOTAL = 1e-3  # of the limit. Below that a total counts by its size, and not by its logarithm.
_FIRST_STEP, _SHORTEST_STEP = 2.0, 1e-12
_GROWTH = 3.0
_FLAT_GROWTH, _SHORT_STEP = 10.0, 0.1  # a short step that changed nothing grows faster
_ROUNDING = 1e-9  # of a total
_LEAST_SLOPE = 0.1
_DOUBT_AFTER = 3  # totals in a row


class _Point(NamedTuple):
    level: float
    excess: float  # the logarithm of the total over the aim, or 0 if that is close enough


class SecantSearch:
    """`price` is the one to announce. It is never above `cap`, which is the parent's price or else 0 or infinite."""

    def __init__(self, initial: float, cap: float) -> None:
        self.cap, self.price = cap, min(initial, cap)
        self._scale = _LINEAR_BELOW * abs(initial)
        self._next = self._level_of(initial)  # where it would go with no cap
        self._limit = math.nan
        self._last: _Point | None = None
        self._across: _Point | None = None  # the latest point on the other side of the limit from `_last`
        self._slope, self._in_a_row = 1.0, 0

    @property
    def is_binding(self) -> bool:
        """Its own limit sets the price, and so the callers would take at least that limit at the cap."""
        return self.price < self.cap

    @property
    def is_exhausted(self) -> bool:
        """No price brings the total up to the limit."""
        return self._last is not None and self._last.excess < 0 and self._last.level >= _HIGHEST_LEVEL - 1e-9

    def follow(self, cap: float) -> None:
        """Takes the parent's new price, unless the total is known to reach the limit below it."""
        if cap != self.cap:
            points = (point for point in (self._last, self._across) if point and point.excess >= 0)
            binds = any(point.level <= self._level_of(cap) for point in points)
            self.cap, self.price = cap, min(self._price_at(self._next), cap) if binds else cap

    def observe(self, total: float, limit: float) -> None:
        """Takes the total of the bids at `price`, and moves that price."""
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
        before: _Point | None = last  # the one before on the same side
        if point.excess * last.excess <= 0:
            before, self._across, self._in_a_row = self._across, last, 0
        elif run * last.excess < 0:  # and not a move the other way, which a cap may force
            self._in_a_row += 1
        has_paid = before is None or abs(point.excess) < abs(before.excess) / 2
        across = self._across
        if across is None or (across.level - point.level) * point.excess >= 0 or run * rise < 0:
            self._across = None
            return point.level + math.copysign(
                self._reach(abs(run), abs(secant - point.level), has_paid), -point.excess
            )
        if across.excess == 0 or (self._in_a_row >= _DOUBT_AFTER and not has_paid):
            return across.level
        if has_paid and min(point.level, across.level) < secant < max(point.level, across.level):
            return secant
        return across.level if abs(across.level - point.level) < _SHORTEST_STEP else (point.level + across.level) / 2

    def _reach(self, last_step: float, secant_step: float, has_paid: bool) -> float:
        """The length of a step when no total is known on the other side."""
        if math.isnan(secant_step):
            return max(last_step * (_FLAT_GROWTH if last_step < _SHORT_STEP else _GROWTH), _SHORTEST_STEP)
        return min(max(secant_step, 0.0 if has_paid else last_step), max(_FIRST_STEP, _GROWTH * last_step))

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
