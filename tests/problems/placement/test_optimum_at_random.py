"""Awkward placement problems, drawn at random and checked against every placement.

Each kind of term below has its demand in closed form, so the check needs neither derivatives nor tables.
"""

import functools
import itertools
import math
import random
from collections.abc import Callable
from typing import NamedTuple

import pytest

from apportion.deploy import load, solve
from apportion.problems.placement.bound import upper_bound
from apportion.problems.placement.certificate import certify_bound

from support import placement, table


class Kind(NamedTuple):
    formula: str  # of the amount x and a scale a
    value: Callable  # of x/a
    demand: Callable  # the x/a at which the slope of that is p, or where it passes p


KINDS = {
    "log": Kind("log({x}/{a})", math.log, lambda p: 1 / p),
    "inverse": Kind("(-{a}/{x})", lambda z: -1 / z, lambda p: p**-0.5),
    "shifted log": Kind("log(1 + {x}/{a})", math.log1p, lambda p: 1 / p - 1),
    "root": Kind("sqrt({x}/{a})", math.sqrt, lambda p: 0.25 / p**2),
    "steep root": Kind("({x}/{a})^0.05", lambda z: z**0.05, lambda p: (0.05 / p) ** (1 / 0.95)),
    "linear": Kind("{x}/{a}", lambda z: z, lambda p: math.inf if p < 1 else 0),
    "flat": Kind("0*{x}", lambda z: 0, lambda p: 0),
    "saturating": Kind("(1 - exp(-{x}/{a}))", lambda z: -math.expm1(-z), lambda p: -math.log(p)),
    "hyperbola": Kind("(1 - {a}/({a} + {x}))", lambda z: z / (1 + z), lambda p: p**-0.5 - 1),
    "sated": Kind("(-({x}/{a} - 1)^2)", lambda z: -((z - 1) ** 2), lambda p: 1 - p / 2),
    "kink": Kind("(1 - sqrt(({x}/{a} - 1)^2))", lambda z: 1 - abs(z - 1), lambda p: 1 if p < 1 else 0),
    "rising kink": Kind(
        "(3*{x}/{a} - sqrt(({x}/{a} - 1)^2))",
        lambda z: 3 * z - abs(z - 1),
        lambda p: math.inf if p < 2 else 1 if p < 4 else 0,
    ),
}
INFINITE_AT_0 = {"log", "inverse"}


class Term(NamedTuple):
    kind: str
    weight: float
    scale: float

    def formula(self, resource):
        return f"{self.weight!r}*" + KINDS[self.kind].formula.format(x=resource, a=repr(self.scale))

    def value(self, amount):
        return self.weight * KINDS[self.kind].value(amount / self.scale)

    def demand(self, price, capacity):
        return min(max(self.scale * KINDS[self.kind].demand(price * self.scale / self.weight), 0), capacity)


def draw(seed):
    """Each agent's terms and each server's capacities, by resource."""
    chance = random.Random(seed)

    def numbers():
        """Either round numbers, which tie, or numbers over some orders of magnitude."""
        orders = chance.choice([0, 0, 1, 1, 3, 8])
        return lambda: float(f"{10 ** chance.uniform(-orders, orders):.2e}" if orders else chance.randint(1, 3))

    weight, scale, size = numbers(), numbers(), numbers()
    kinds = chance.sample(sorted(KINDS), chance.choice([1, 1, 2, 3, len(KINDS)]))
    resources = chance.choice(["x", "x", "xy", "xyz"])
    agents = []
    for _ in range(chance.choice([1, 2, 3, 4, 4, 5, 5])):
        named = chance.sample(resources, chance.randint(1, len(resources)))
        terms = {resource: Term(chance.choice(kinds), weight(), scale()) for resource in named}
        agents.append(chance.choice(agents) if agents and chance.random() < 0.2 else terms)
    needed = {resource for agent in agents for resource, term in agent.items() if term.kind in INFINITE_AT_0}
    servers = [{resource: size() for resource in resources}]
    for _ in range(chance.choice([0, 1, 1, 2, 2, 3])):
        capacity = {resource: size() if resource in needed or chance.random() < 0.8 else 0 for resource in resources}
        servers.append(chance.choice(servers) if chance.random() < 0.2 else capacity)
    chance.shuffle(servers)
    return agents, servers


@functools.lru_cache(maxsize=1024)
def best_division(terms, capacity):
    """Its utility and its price times the capacity. The price is bisected, and what is left over goes at that price."""
    low, high = 1e-80, 1e80
    for _ in range(64):
        price = math.sqrt(low * high)
        wanted = math.fsum([*(term.demand(price, capacity) for term in terms), -capacity])
        low, high = (price, high) if wanted > 0 else (low, price)
    amounts = [term.demand(high, capacity) for term in terms]
    return math.fsum(map(Term.value, terms, amounts)) + high * (capacity - math.fsum(amounts)), high * capacity


def divisions(agents, servers, homes):
    for server, capacities in enumerate(servers):
        guests = [agent for agent, home in zip(agents, homes, strict=True) if home == server]
        for resource, capacity in capacities.items():
            yield best_division(tuple(guest[resource] for guest in guests if resource in guest), capacity)


def check(seed):
    agents, servers = draw(seed)
    utilities = [" + ".join(term.formula(resource) for resource, term in agent.items()) for agent in agents]
    scenario = load(placement(utilities, servers))
    solution = solve(scenario)
    everywhere = itertools.product(range(len(servers)), repeat=len(agents))
    totals = {homes: sum(utility for utility, _ in divisions(agents, servers, homes)) for homes in everywhere}
    best, second, *_ = [*sorted(totals.values(), reverse=True), -math.inf]

    homes = tuple(int(name[1:]) for name in solution["placement"].values())
    amounts = list(solution["optimum"].values())
    terms = [
        (term, row[resource]) for agent, row in zip(agents, amounts, strict=True) for resource, term in agent.items()
    ]
    size = sum(abs(term.value(amount)) for term, amount in terms)
    size += sum(worth for _, worth in divisions(agents, servers, homes))
    rounding = 1e-14 * sum(term.weight for term, _ in terms)  # of formulas such as 1 - exp(-x), near 0
    slack = 1e-9 * size + rounding
    assert sum(term.value(amount) for term, amount in terms) == pytest.approx(best, rel=0, abs=slack)
    assert solution["optimal_objective"] == pytest.approx(best, rel=0, abs=slack)
    assert table(solution["optimum"]).min() >= 0
    for server, capacities in enumerate(servers):
        for resource, capacity in capacities.items():
            used = sum(row[resource] for row, home in zip(amounts, homes, strict=True) if home == server)
            assert used <= capacity * (1 + 1e-12)
    if best - second <= 1e-12 * size:
        assert solution["unique"] is False
    elif best - second > 1e-7 * (size + sum(term.weight for term, _ in terms)):
        assert solution["unique"] is True
    assert max(solution["certificate"].values()) <= 1e-6

    bound = upper_bound(scenario.problem)
    assert best - slack <= bound.utility < math.inf
    assert certify_bound(scenario.problem, *bound).holds


@pytest.mark.parametrize("seed", range(48))
def test_solve_finds_what_trying_every_placement_finds(seed):
    check(seed)


@pytest.mark.exhaustive
@pytest.mark.parametrize("seed", range(48, 1048))
def test_solve_finds_what_trying_every_placement_finds_for_a_thousand_more(seed):
    check(seed)
