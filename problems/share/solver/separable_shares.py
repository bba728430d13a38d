"""Finds the optimal shares when every cost is a sum with a term for each resource, one resource at a time.

At any price each agent has a best amount, and the total of these never falls as the price rises. The optimum is where
that total meets the capacity.
"""

from typing import NamedTuple

import numpy as np

from apportion.formulas.arrays import Floats, Mask
from apportion.formulas.best_share import best_amount
from apportion.problems.share.model import Costs, even_shares

_ROUNDING = 2e-14  # relative to a total
_BESIDE = 1e-13  # a step of this fraction of a share is enough to leave a kink that the share is on
_TIE = 1e-13  # marginal costs that differ by less than this part of the price count as equal


class _Demand(NamedTuple):
    """What the agents take at a price."""

    price: float
    amounts: Floats
    excess: float  # their total minus the target
    meets_target: bool


def solve_separable(
    costs: Costs, low: Floats, reach: Floats, high: Floats, totals: Floats
) -> tuple[Floats, Floats, bool]:
    """Returns the shares, the prices, and whether the shares are unique. `reach` is `high`, capped to be finite."""
    shares = even_shares(low, reach, totals)
    prices = np.zeros_like(totals)
    unique = True
    for j, total in enumerate(totals.tolist()):
        market = Market(costs, j, shares, low, reach)
        shares[:, j], prices[j] = market.settle(total, high[:, j])
        unique &= not market.has_tie(shares[:, j], prices[j])
    return shares, prices, unique


class Market:
    """Searches for the price of one resource, starting from an even split."""

    def __init__(self, costs: Costs, resource: int, even: Floats, low: Floats, reach: Floats) -> None:
        self._costs, self._resource = costs, resource
        self._even, self._low, self._reach = (table[:, resource].copy() for table in (even, low, reach))
        self._shares = even.copy()

    def settle(self, target: float, high: Floats) -> tuple[Floats, float]:
        """The best amounts that add up to the target, and their price."""
        amounts, price = self.clear(target)
        return (amounts, self.next_unit_cost(high)) if price == -np.inf else self.at_least_price(amounts, price)

    def amounts_at(self, price: float) -> Floats:
        return self._demand(price, 0.0, self._even, self._low, self._reach).amounts

    def clear(self, target: float) -> tuple[Floats, float]:
        """Narrows a bracket on the price until the total meets the target, or the ends are neighbouring floats.

        In the second case, the agents whose amounts jump between the two prices share what is left. The search takes
        secant steps while they make good progress, and bisects otherwise. The price is −∞ if every agent must take its
        minimum, and +∞ if every agent must take all that it can.
        """
        less, more = self._bracket(target)
        older, newer, pays = more, less, True
        while not (less.meets_target or more.meets_target) and _rank(more.price) - _rank(less.price) > 1:
            run = np.float64(newer.price - older.price) / (newer.excess - older.excess)
            price = float(newer.price - newer.excess * run)
            if not (is_secant := pays and less.price < price < more.price):
                price = _unrank((_rank(less.price) + _rank(more.price)) // 2)
            start = _between(less.amounts, more.amounts, (price - less.price) / (more.price - less.price))
            older, newer = newer, self._demand(price, target, start, less.amounts, more.amounts)
            pays = not is_secant or abs(newer.excess) < abs(older.excess) / 2
            less, more = (newer, more) if newer.excess < 0 else (less, newer)
        for demand in (less, more):
            if demand.meets_target:
                return demand.amounts, demand.price
        leaps = more.amounts - less.amounts
        amounts = less.amounts - less.excess * (leaps / leaps.sum())
        amounts += (target - amounts.sum()) * (leaps / leaps.sum())  # a jump from far below 0 loses digits
        # On a linear piece whose slope equals the price, an agent takes the lower end. So the marginal cost within a
        # jump is the lower of the two prices.
        return np.clip(amounts, less.amounts, more.amounts), less.price if np.isfinite(less.price) else more.price

    def at_least_price(self, amounts: Floats, found: float) -> tuple[Floats, float]:
        """Lowers a price that clears the market to the marginal cost of the last unit.

        An amount within the rounding error of the total does not count as a unit. If the price falls, the agents give
        such amounts back.
        """
        step = _BESIDE * np.abs(amounts) + _ROUNDING * np.abs(amounts).sum()
        beside = self._derivative(amounts - step, 1)
        if not (counts := (amounts - step > self._low) & np.isfinite(beside)).any():
            return amounts, found if np.isfinite(found) else float(np.fmax.reduce(self._derivative(amounts, 1)))
        last = int(np.argmax(np.where(counts, beside, -np.inf)))
        price = min(float(self._marginal_from(amounts, -step)[last]), found)
        if found - price > _TIE * abs(price):
            least = np.maximum(amounts - step, self._low)
            amounts = self._demand(float(np.nextafter(price, np.inf)), 0.0, amounts, least, amounts).amounts
        return amounts, price

    def next_unit_cost(self, high: Floats) -> float:
        """Returns the least marginal cost with every agent at its minimum, or 0 if no agent could take more."""
        low, has_kinks = self._low, bool(self._costs.kinked)
        step = _BESIDE * (np.abs(low) + _BESIDE * np.where(self._reach > low, self._reach - low, 1.0))
        slopes = self._derivative(low, 1)
        is_exact = np.isfinite(slopes)
        if has_kinks:  # on a kink the slope may be that of the piece below
            step = np.maximum(step, np.minimum(_ROUNDING * np.abs(low).sum(), (high - low) / 2))
            is_exact &= ~np.isfinite(self._derivative(low, 2))
        following = np.where(is_exact, slopes, self._marginal_from(low, step))[low < high]
        return float(np.fmin.reduce(following)) if np.isfinite(following).any() else 0.0

    def has_tie(self, amounts: Floats, price: float, *, has_room: bool = False) -> bool:
        """Returns whether one agent could pass some of its amount to another at no cost.

        With `has_room` the total need not stay the same, so one agent that can move at no cost is enough.
        """
        size = np.minimum(np.abs(amounts) + 1e-3 * np.abs(amounts).mean(), self._reach - self._low)

        def is_indifferent(direction: int) -> Mask:
            near, far = amounts + direction * 1e-9 * size, amounts + direction * 1e-3 * size
            if (is_flat := ties_at(near)).any():
                # If a cost curves so little that its slope is the same far away, it counts as linear.
                is_flat &= (self._derivative(near, 2) == 0) | ties_at(far)
            return is_flat

        def ties_at(point: Floats) -> Mask:
            inside = (self._low < point) & (point < self._reach)
            return inside & (np.abs(self._derivative(point, 1) - price) <= _TIE * abs(price))

        takers, givers = is_indifferent(1), is_indifferent(-1)
        if has_room:
            return bool((takers | givers).any())
        return bool(takers.any() and givers.any() and (takers | givers).sum() > 1)

    def _bracket(self, target: float) -> tuple[_Demand, _Demand]:
        """A demand that is at most the target, and one that is at least the target."""
        less, more = _tally(-np.inf, self._low, target), _tally(np.inf, self._reach, target)
        if less.meets_target or more.meets_target:
            return less, more
        # At an even split, nobody wants more below the least marginal cost, and nobody wants less above the greatest.
        marginals = self._derivative(self._even, 1)[self._low < self._reach]
        even = _tally(float(marginals.min()), self._even, target)
        if even.meets_target and even.price == marginals.max() and np.isfinite(even.price):
            return even, even  # so that identical agents get their shares with no rounding error
        for price in (np.nextafter(marginals.min(), -np.inf), np.nextafter(marginals.max(), np.inf)):
            if less.price < price < more.price and not (less.meets_target or more.meets_target):
                demand = self._demand(float(price), target, self._even, less.amounts, more.amounts)
                less, more = (demand, more) if demand.excess < 0 else (less, demand)
        return less, more

    def _demand(self, price: float, target: float, start: Floats, least: Floats, most: Floats) -> _Demand:
        self._shares[:, self._resource] = start
        low, high = (np.broadcast_to(bound[:, None], self._shares.shape) for bound in (least, most))
        return _tally(price, best_amount(self._costs, self._resource, price, self._shares, low, high), target)

    def _marginal_from(self, amounts: Floats, step: Floats) -> Floats:
        """The marginal cost at `amounts`, along the piece of the cost that lies a step away."""
        beside, bend = self._derivative(amounts + step, 1), self._derivative(amounts + step, 2) * step
        return beside - np.where(np.isfinite(bend), bend, 0.0)

    def _derivative(self, amounts: Floats, order: int) -> Floats:
        self._shares[:, self._resource] = amounts
        return np.array(self._costs.derivative(self._shares, *[self._resource] * order))


def _tally(price: float, amounts: Floats, target: float) -> _Demand:
    excess = float(amounts.sum()) - target
    return _Demand(price, amounts, excess, abs(excess) <= _ROUNDING * float(np.abs(amounts).sum()))


def _between(first: Floats, second: Floats, part: float) -> Floats:
    return first + (part if 0 < part < 1 else 0.5) * (second - first)


def _rank(value: float) -> int:
    """Returns a float's index in the order of all floats. Bisecting on this finds any float in 64 steps."""
    place = int(np.float64(abs(value)).view(np.int64))
    return -place if value < 0 else place


def _unrank(place: int) -> float:
    value = float(np.int64(abs(place)).view(np.float64))
    return -value if place < 0 else value
