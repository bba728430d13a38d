"""The secant search, for callers whose demand keeps changing.

A secant takes every change of the total for a response to its own last step. A program's bid also follows its traffic.
But it says whether it is *hungry*, which means that the price sets its bid. So the two causes can be told apart.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

from apportion.servers.share.secant_search import SecantSearch

_MARGIN = 0.005  # of the limit. It is left free while some bids follow their traffic, so that a small rise fits.
_DISTURBED = 0.3  # of the distance to the limit. A greater change in demand makes the earlier totals useless.
_FAR = 0.2  # of the limit
_LEAST_BOUND, _MOST_BOUND, _BOUND_GROWTH = 1e-4, 4.0, 1.4  # of a step in the level


class Answer(NamedTuple):
    """One caller's bid for one resource."""

    amount: float
    is_hungry: bool


class DemandSearch(SecantSearch):
    """Starts the search afresh when demand has changed, and rests while nobody would take more."""

    def __init__(self, initial: float, cap: float) -> None:
        super().__init__(initial, cap)
        self._answers: Mapping[str, Answer] = {}
        self._answered_level = 0.0
        self._surplus = 0.0  # of the total at that level, as a part of the limit
        self._longest_step = _MOST_BOUND
        self._elasticity = 1.0  # of the hungry callers' total, by the level. It is 1 for a weight.

    def observe_answers(self, answers: Mapping[str, Answer], total: float, limit: float) -> None:
        """`total` also covers what is kept for callers that are silent."""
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
        """A fresh start forgets the bracket, but not a step that overshot. `surplus` is what that step alone left."""
        if step and surplus * self._surplus < 0 and abs(surplus) > max(abs(self._surplus) / 2, _FAR):
            self._longest_step = max(abs(step) / 2, _LEAST_BOUND)
        else:
            self._longest_step = min(self._longest_step * _BOUND_GROWTH, _MOST_BOUND)

    def _change_in_demand(self, answers: Mapping[str, Answer], step: float) -> float:
        """The part of the total's change that the last step does not explain. It also measures the elasticity."""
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
