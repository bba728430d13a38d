"""Awkward buffer problems, drawn at random and checked against every division of the slots in exact arithmetic."""

import decimal
import functools
import itertools
import math
import random
from decimal import Decimal

import pytest

from apportion.deploy import load, solve

from support import table, write

DIGITS = 1200  # enough to tell apart the smallest savings that these instances have
DURATION = 100
UNWEIGHTED = 1048  # the seeds from here on give each server a weight


@functools.cache
def exact_losses(load, service, most):
    """The loss probability for each number of slots. For fixed service this is Erlang's alternating sum."""
    if load == 0:
        return dict.fromkeys(range(1, most + 1), Decimal(0))
    if service == "exponential":
        return {n: load**n / sum(load**k for k in range(n + 1)) for n in range(1, most + 1)}
    growth = load.exp()
    powers = [growth**k for k in range(most)]
    losses = {}
    for n in range(1, most + 1):
        served = sum((powers[k] * (-k * load) ** (n - 1 - k) / math.factorial(n - 1 - k) for k in range(1, n)), n == 1)
        losses[n] = 1 - served / (1 + load * served)
    return losses


def draw(seed):
    """Servers and agents. Rates are short decimals, so that loads which tie on paper may differ once rounded."""
    chance = random.Random(seed)

    def number(low, high):
        return Decimal(f"{10 ** chance.uniform(low, high):.1e}")

    kinds = {
        "ordinary": lambda: number(-1, 0.5),
        "light": lambda: number(-12, -2),
        "heavy": lambda: number(0.5, 1.8),
        "near 1": lambda: 1 + chance.choice([-1, 0, 1]) * number(-7, -2),
        "zero": lambda: Decimal(0),
    }
    allowed = chance.sample(sorted(kinds), chance.choice([1, 1, 2, 5]))
    count = chance.choice([1, 2, 2, 3, 3, 4])
    pool = [kinds[chance.choice(allowed)]() for _ in range(chance.choice([1, count, count, 9]))]
    services = chance.choice([["fixed"], ["exponential"], ["fixed", "exponential"]])
    spare = chance.choice([0, 1, chance.randint(2, 10), chance.randint(10, 30)])
    servers = [
        {"name": f"s{i}", "rate": chance.choice([1, number(-6, 6)]), "slots": 1, "service": chance.choice(services)}
        for i in range(count)
    ]
    chance.choice(servers)["slots"] += spare
    stays = [{}, {}, {}, {"leave": 30}, {"join": 60}] if chance.random() < 0.3 else [{}]
    agents = [
        {"name": f"a{i}", "rate": offered * server["rate"], "split": {server["name"]: 1}} | chance.choice(stays)
        for i, server in enumerate(servers)
        if (offered := chance.choice(pool))
    ]
    if seed >= UNWEIGHTED:
        weights = [0, 1, 2, 2, number(-1, 1), number(-1, 1), number(-14, 14)]
        for server in servers:
            server["weight"] = chance.choice(weights)
        chance.choice(servers)["weight"] = chance.choice(weights[1:])
    return servers, agents or [{"name": "late", "rate": servers[0]["rate"], "split": {"s0": 1}, "join": 60}]


def every_division(servers, agents, at):
    total = sum(server["slots"] for server in servers)
    present = [agent for agent in agents if agent.get("join", 0) <= at < agent.get("leave", math.inf)]
    curves = []
    for server in servers:
        arrivals = sum((agent["rate"] for agent in present if server["name"] in agent["split"]), Decimal(0))
        losses = exact_losses(arrivals / server["rate"], server["service"], total)
        curves.append({slots: server.get("weight", 1) * loss for slots, loss in losses.items()})
    cuts = itertools.combinations(range(1, total), len(servers) - 1)
    divisions = (tuple(b - a for a, b in itertools.pairwise((0, *cut, total))) for cut in cuts)
    return {division: sum(map(dict.get, curves, division)) for division in divisions}


def check(seed):
    servers, agents = draw(seed)
    rounded = [
        [entry | {key: float(entry[key]) for key in entry.keys() & {"rate", "weight"}} for entry in entries]
        for entries in (servers, agents)
    ]
    keys = {"algorithm": "fixed-slots", "duration": DURATION, "servers": rounded[0], "agents": rounded[1]}
    solution = solve(load(write(keys)))
    whole = {"start": 0, "end": DURATION, "agents": len(agents)} | solution
    mean = 0.0
    for phase in solution.get("phases", [whole]):
        with decimal.localcontext(prec=DIGITS):
            losses = every_division(servers, agents, phase["start"])
            least = min(losses.values())
            best = [division for division, loss in losses.items() if loss - least < Decimal(10) ** (50 - DIGITS)]
        assert tuple(table(phase["optimum"])[:, 0]) in best
        assert phase["optimal_objective"] == pytest.approx(float(least), rel=1e-9, abs=1e-299)
        mean += float(least) * (phase["end"] - phase["start"]) / DURATION
        if phase["agents"]:
            unique = len(best) == 1
    assert solution["optimal_objective"] == pytest.approx(mean, rel=1e-9, abs=1e-299)
    assert solution["unique"] is unique
    assert max(solution["certificate"].values()) <= 1e-6


@pytest.mark.parametrize("seed", [*range(48), *range(UNWEIGHTED, UNWEIGHTED + 24)])
def test_solve_finds_what_trying_every_division_finds(seed):
    check(seed)


@pytest.mark.exhaustive
@pytest.mark.parametrize("seed", [*range(48, UNWEIGHTED), *range(UNWEIGHTED + 24, 2 * UNWEIGHTED)])
def test_solve_finds_what_trying_every_division_finds_for_two_thousand_more(seed):
    check(seed)
