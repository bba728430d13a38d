"""Searches for a price when the callers have needs, which make their bids change often.

Such a bid is either *fixed* at one of its bounds, or *free* and inversely proportional to the price. So the server can
predict from each caller's latest answer what that caller would bid at any nearby price. It moves straight to the price
at which the total would meet the limit, and need not wait for answers that are lost or late. A secant method would
mistake a change in the callers for a response to its own step.

Prices are 0 or below, and a lower price brings lower bids.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

_MARGIN = 3e-4  # the search aims this fraction below the limit, and stops within twice this fraction below it
_OVERCORRECTION = 0.03  # as a fraction of an excess, because a slightly too large increase is refused entirely
# The bounds and the growth factor of a guessed step, in the logarithm of the price.
_LONGEST_REACH, _LEAST_REACH, _GROWTH = 1.5, 0.05, 1.3
_LEAST_ELASTICITY = 0.02  # the lowest elasticity of the total that is assumed, which bounds a step
_NEAREST_ZERO, _FARTHEST = 1e-12, 1e12  # as multiples of the initial price


class _Answer(NamedTuple):
    price: float
    bid: float
    is_fixed: bool


class TrackingSearch:
    """The search for one resource. `price` is the price to announce, and is never above `cap`: the parent's, or 0."""

    is_exhausted = False

    def __init__(self, initial: float) -> None:
        self.cap = 0.0
        self.price = self._last_binding = -abs(initial)  # the latest price at which some bid was free
        self._scale = abs(initial)
        self._answers: dict[str, _Answer] = {}
        self._is_blind = False  # whether the last step was a guess; if so, the search waits for every answer
        self._last_step, self._reach = 0.0, _LONGEST_REACH  # both start afresh each time that the price has settled
        self._at_rest: tuple[object, float, float] | None = None  # the bids, limit and price, while the bids fit

    @property
    def is_binding(self) -> bool:
        """Whether this server's own limit sets the price."""
        return self.price < self.cap

    def follow(self, cap: float) -> None:
        """Adopts the parent's new price `cap`, unless this server's own limit needs a lower one."""
        self.cap, self.price = cap, min(self.price, cap) if self.is_binding else cap

    def observe(self, bids: Mapping[str, tuple[float | None, float]], limit: float, *, is_answered: bool) -> None:
        """Updates `price`. `bids` holds, for each caller, the price that its latest bid answers and that bid.

        A new caller bids its maximum before it knows any price. Comparing a later bid with that one shows whether the
        later bid is fixed.
        """
        if self._at_rest == (bids, limit, self.price):
            return
        self._at_rest, self._answers = None, {name: self._answer(name, *each) for name, each in bids.items()}
        answers = [self._answers[name] for name, (price, _) in bids.items() if price is not None]
        if not answers or (self._is_blind and not is_answered):
            return
        fixed = math.fsum([each.bid for each in answers if each.is_fixed or not self.price])
        free = self.price and math.fsum([each.bid * each.price for each in answers if not each.is_fixed]) / self.price
        self._is_blind, self._last_binding = False, self.price if free else self._last_binding
        if fixed + free <= limit and (not self.price or fixed + free >= limit * (1 - 2 * _MARGIN)):
            self._last_step, self._at_rest = 0.0, (bids, limit, self.price)
            return
        if self.price:
            aim = limit * (1 - _MARGIN) - _OVERCORRECTION * min(max(fixed + free - limit, 0.0), limit)
            price = max(self.price * math.exp(self._step(fixed, free, aim)), -_FARTHEST * self._scale)
            self.price = min(price if price < -_NEAREST_ZERO * self._scale else 0.0, self.cap)
        else:
            self.price, self._is_blind = self._last_binding, True

    def _answer(self, caller: str, price: float | None, bid: float) -> _Answer:
        last = self._answers.get(caller)
        if price is None:
            return last or _Answer(0.0, bid, is_fixed=True)
        has_held = last is not None and last.bid == bid and (last.is_fixed or last.price != price)
        return _Answer(price, bid, is_fixed=has_held or not price or not bid)

    def _step(self, fixed: float, free: float, aim: float) -> float:
        """Returns the change in the logarithm of the price. A long step is shortened, as fixed bids may become free.

        The bound on the step halves at each change of direction, so that the price settles next to a jump in the total.
        """
        direction = math.copysign(1.0, fixed + free - aim)
        if not self._last_step:
            self._reach = _LONGEST_REACH
        elif direction * self._last_step < 0:
            self._reach = max(self._reach / 2, _LEAST_REACH)
        else:
            self._reach = min(self._reach * _GROWTH, _LONGEST_REACH)
        exact = abs(math.log(free / (aim - fixed))) if free and aim > fixed else math.inf
        if_all_were_free = abs(math.log((fixed + free) / aim)) if free else 0.0
        longest = min(max(self._reach, if_all_were_free), if_all_were_free / _LEAST_ELASTICITY or math.inf)
        self._is_blind, self._last_step = exact > longest, direction * min(exact, longest)
        return self._last_step
