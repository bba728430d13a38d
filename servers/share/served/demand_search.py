"""The secant search for a price, adapted to callers whose demand keeps changing.

A secant search treats every change in the total as a response to its own last step, but a program's bid also follows
its traffic. So each bid says whether it is *hungry*, meaning that the price determines it. That lets the search
separate the two causes.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

from apportion.servers.share.secant_search import SecantSearch

_MARGIN = 0.005  # the fraction of the limit left free while some bids follow their traffic, so that a small rise fits
_DISTURBED = 0.3  # a change in demand above this fraction of the distance to the limit makes earlier totals useless
_FAR = 0.2  # as a fraction of the limit
_LEAST_BOUND, _MOST_BOUND, _BOUND_GROWTH = 1e-4, 4.0, 1.4  # for the bound on a step in the price's level


class Answer(NamedTuple):
    """One caller's bid for one resource."""

    amount: float
    is_hungry: bool


class DemandSearch(SecantSearch):
    """Restarts the search when demand has changed, and pauses it while no caller would take more."""

    def __init__(self, initial: float, cap: float) -> None:
        super().__init__(initial, cap)
        self._answers: Mapping[str, Answer] = {}
        self._answered_level = 0.0
        self._surplus = 0.0  # the total's excess at that level, as a fraction of the limit
        self._longest_step = _MOST_BOUND
        self._elasticity = 1.0  # of the hungry callers' total with respect to the level; 1 for a weight

    def observe_answers(self, answers: Mapping[str, Answer], total: float, limit: float) -> None:
        """Updates the price from the callers' bids. `total` includes what is reserved for silent callers."""
        level = self._level_of(self.price)
        change = self._change_in_demand(answers, level - self._answered_level)
        self._bound_steps(level - self._answered_level, (total - change) / limit - 1)
        self._answers, self._answered_level, self._surplus = answers, level, total / limit - 1
        hungry = [answer.amount for answer in answers.values() if answer.is_hungry]
        if not hungry and total <= limit * (1 - 2 * _MARGIN * math.isfinite(self.cap)):
            self._last = self._across = None
            self.price = self.cap if math.isfinite(self.cap) else self.price
            return
        free = math.fsum(hungry)
        aim = limit if math.isclose(free, total) else limit * (1 - _MARGIN)
        if aim < limit and limit * (1 - 2 * _MARGIN) <= total <= limit:
            total = aim
        if self._last is None or aim != self._limit or abs(change) > _DISTURBED * abs(total - aim):
            self._last, self._slope = None, self._elasticity * free / total if free else 1.0
        self.observe(total, aim)
        if abs(step := self._next - level) > self._longest_step and total != aim:
            self._next = level + math.copysign(self._longest_step, step)
            self.price = min(self._price_at(self._next), self.cap)

    def _bound_steps(self, step: float, surplus: float) -> None:
        """Shortens the steps after an overshoot, even across restarts. `surplus` is the excess due to `step` alone."""
        if step and surplus * self._surplus < 0 and abs(surplus) > max(abs(self._surplus) / 2, _FAR):
            self._longest_step = max(abs(step) / 2, _LEAST_BOUND)
        else:
            self._longest_step = min(self._longest_step * _BOUND_GROWTH, _MOST_BOUND)

    def _change_in_demand(self, answers: Mapping[str, Answer], step: float) -> float:
        """Returns the part of the total's change that the last step does not explain, and updates the elasticity."""
        change = -math.fsum([old.amount for name, old in self._answers.items() if name not in answers])
        before = after = 0.0
        for name, new in answers.items():
            old = self._answers.get(name)
            if old is None:
                change += new.amount
            elif old.is_hungry and new.is_hungry and step:
                before, after = before + old.amount, after + new.amount
            elif not (old.is_hungry if step > 0 else new.is_hungry) or (new.amount - old.amount) * step <= 0:
                change += new.amount - old.amount
        if before and after and (after - before) * step > 0:
            self._elasticity = math.log(after / before) / step
        return change
