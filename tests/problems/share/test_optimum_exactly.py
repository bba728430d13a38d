"""Seeded piecewise costs against exact arithmetic.

The numbers are small whole multiples of powers of ten, so ties, kinks at bounds and totals that fall on a kink are
common. The marginal costs are piecewise linear, so fractions give the exact optimum.
"""

import itertools
import math
import random
from fractions import Fraction
from typing import NamedTuple

import pytest

from apportion.deploy import load, solve
from apportion.problems.scoring.certificate import Certificate

from support import share, table

FAR = Fraction(10**30)  # stands for no maximum
LATECOMER = {"cost": "x^2", "join": 10**6}  # with which those present may want less than the capacity


class Agent(NamedTuple):
    """Its cost is constant + square · x² + the greatest of the lines."""

    low: Fraction
    high: Fraction
    constant: Fraction
    square: Fraction
    lines: list[tuple[Fraction, Fraction]]  # slope and height at 0
    kinks: list[Fraction]

    def entry(self):
        lines = [f"{float(slope)} * x + {float(height)}" for slope, height in self.lines]
        cost = f"{float(self.constant)} + " + (f"max({', '.join(lines)})" if self.kinks else lines[0])
        cost += f" + {float(self.square)} * x^2" if self.square else ""
        return {"cost": cost, "min": float(self.low)} | ({"max": float(self.high)} if self.high < FAR else {})

    def cost(self, x):
        return self.constant + self.square * x * x + max(slope * x + height for slope, height in self.lines)

    def pieces(self):
        """The length of each piece, and the marginal cost at its two ends."""
        edges = [min(max(edge, self.low), self.high) for edge in (self.low, *self.kinks, self.high)]
        for (start, end), (slope, _) in zip(itertools.pairwise(edges), self.lines, strict=True):
            if start < end:
                yield end - start, slope + 2 * self.square * start, slope + 2 * self.square * end

    def demand(self, price, *, takes_ties):
        amount = self.low
        for length, first, last in self.pieces():
            if first == last:
                amount += length * (price > first or (takes_ties and price == first))
            else:
                amount += length * min(max((price - first) / (last - first), 0), 1)
        return amount


def least_price(agents, total):
    def demand(price, takes_ties):
        return sum(agent.demand(price, takes_ties=takes_ties) for agent in agents)

    corners = sorted({slope for agent in agents for _, *slopes in agent.pieces() for slope in slopes}) or [0]
    for before, price in zip([None, *corners], corners, strict=False):
        if demand(price, True) >= total:
            if before is None or demand(price, False) <= total:
                return price
            start = demand(before, True)
            return before + (price - before) * (total - start) / (demand(price, False) - start)
    raise AssertionError("the agents cannot take the total")


def draw_agent(chance, unit, price):
    kinks = [unit * kink for kink in sorted(chance.sample(range(-2, 9), chance.choice([0, 0, 1, 2, 4])))]
    slopes = [price * slope for slope in sorted(chance.sample(range(-2, 7), len(kinks) + 1))]
    heights = [Fraction(0)]
    for kink, (before, after) in zip(kinks, itertools.pairwise(slopes), strict=True):
        heights.append(heights[-1] + (before - after) * kink)
    low = unit * chance.choice([0, 0, 0, 1, 2, -3])
    high = chance.choice([FAR, FAR, low, *(low + unit * span for span in (1, 2, 4, 5, 8))])
    constant = chance.choice([0, 0, 0, 10**12]) * unit * price
    square = chance.choice([0, 0, 0, 1, 3]) * price / unit / 2
    return Agent(low, high, constant, square, list(zip(slopes, heights, strict=True)), kinks)


def draw(seed):
    chance = random.Random(seed)

    def scale(digits):
        return Fraction(10) ** chance.randint(-digits, digits)

    unit, price, spread = scale(6), scale(9), chance.choice([0, 0, 1, 4])
    units = [unit * scale(spread) for _ in range(chance.randint(1, 7))]
    agents = [draw_agent(chance, own, price * scale(2 * spread)) for own in units]
    agents += agents[: chance.choice([0, 0, 1])]
    least = sum(agent.low for agent in agents)
    extra = sum(chance.choice(units) * Fraction(chance.randint(0, 16), chance.choice([1, 1, 7])) for _ in range(2))
    capacity = least + chance.choice([0, *[extra] * 9])
    return agents, capacity if capacity > 0 else chance.choice(units)


def check(seed):
    agents, capacity = draw(seed)
    solution = solve(load(share([*(agent.entry() for agent in agents), LATECOMER], {"x": float(capacity)})))
    total = min(capacity, sum(agent.high for agent in agents))
    price = least_price(agents, total)
    least, most = ([agent.demand(price, takes_ties=ties) for agent in agents] for ties in (False, True))
    is_open = sum(least) < total < sum(most) and sum(a < b for a, b in zip(least, most, strict=True)) > 1
    assert solution["unique"] == (not is_open)

    shares = [Fraction(amount) for amount in table(solution["optimum"])[:-1, 0]]
    rounding = (sum(map(abs, shares)) + capacity) / 10**12
    assert abs(sum(shares) - total) <= rounding
    assert all(a - rounding <= x <= b + rounding for a, x, b in zip(least, shares, most, strict=True))
    doubt = price - least_price(agents, total - rounding)  # a small agent's price is lost in the rounding of the total
    assert solution["prices"]["x"] == pytest.approx(float(price), rel=1e-9, abs=float(doubt))
    costs = [agent.cost(x) for agent, x in zip(agents, shares, strict=True)]
    terms = sum(abs(slope * x) for agent, x in zip(agents, shares, strict=True) for slope, _ in agent.lines)
    assert math.isclose(solution["optimal_objective"], sum(costs), rel_tol=1e-12, abs_tol=terms / 10**12)
    assert Certificate(**solution["certificate"]).holds


@pytest.mark.parametrize("seed", range(60))
def test_piecewise_costs(seed):
    check(seed)


@pytest.mark.exhaustive
@pytest.mark.parametrize("seed", range(60, 1060))
def test_a_thousand_piecewise_costs(seed):
    check(seed)
