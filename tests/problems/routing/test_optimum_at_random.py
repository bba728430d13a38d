"""Awkward random networks, against an exact solver that shares no code with the product."""

import decimal
import math
import random
from decimal import Decimal
from fractions import Fraction

import pytest
from routing_reference import Reference

from apportion.deploy import InputError, load, solve
from apportion.problems.routing.solver.chain import Precision
from apportion.problems.routing.solver.space import StateSpace
from apportion.problems.scoring.certificate import LIMIT, Certificate

from support import write

QUICK, QUICK_VARIED, ALL = 48, 12, 1000
MOST_STATES = 30  # which keeps the exact solver quick
ROUNDING = Fraction(1, 10**12)  # by which the manual lets a policy miss its bound


def seeds(first):
    """The three goals take turns. The seeds from `ALL` on have a common buffer, or rates that depend on the queue."""
    return [
        pytest.param(seed, marks=[pytest.mark.exhaustive] * (seed >= QUICK and not 0 <= seed - ALL < QUICK_VARIED))
        for seed in range(first, 2 * ALL, 3)
    ]


def vary(chance, servers, rate):
    """Makes one server a common buffer, or gives some a rate for each length of the queue, or both."""
    bases = [server for server in servers if server.get("penalty")]
    feeders = [
        server
        for server in servers
        if server["next"] and server not in bases
        if not any(server["name"] in base["next"] and base["name"] in server["next"] for base in bases)
    ]
    if has_buffer := feeders and chance.random() < 0.7:
        buffer = chance.choice(feeders)
        buffer |= {"service": "none", "stages": 1, "channels": 1}
        del buffer["rate"]
    for server in servers:
        if "rate" in server and chance.random() < (0.3 if has_buffer else 0.8):
            server["rate"] = [rate() for _ in range(chance.randint(min(2, server["slots"]), server["slots"]))]


def rates(chance):
    """A source of numbers that are tied, nearly tied, ordinary or up to 24 orders of magnitude apart."""
    unit = chance.choice([1, 1, 1, 2.0**-30, 10**9])
    draw = chance.choice(
        [
            lambda: chance.choice([1, 1, 2]),
            lambda: 1 + chance.choice([0, 1, 2]) * 2.0**-30,
            lambda: chance.randint(1, 40) / 8,
            lambda: chance.randint(1, 3) * chance.choice([1, 1, 10**10]),
            lambda: chance.randint(1, 9) * 10 ** chance.randint(0, 6),
            lambda: chance.randint(1, 9) * 2.0 ** chance.randint(-40, 40),
        ]
    )
    return lambda: float(unit * draw())


def some_of(chance, names):
    return chance.sample(names, chance.randint(1, len(names)))


def open_network(chance, varied):
    """It may have forks, loops, blocking, stages, channels and two streams."""
    rate = rates(chance)
    while True:
        names = [f"s{place}" for place in range(chance.choice([1, 2, 2, 3, 3, 3, 4]))]
        servers = []
        for place, name in enumerate(names):
            slots = chance.choice([1, 1, 2, 3, 4, 6])
            onward = some_of(chance, names[place + 1 :]) if name != names[-1] and chance.random() < 0.6 else []
            if onward and place and chance.random() < 0.4:
                onward.append(chance.choice(names[:place]))
            shape = {"stages": chance.choice([1, 1, 1, 2, 3]), "channels": min(chance.choice([1, 1, 2, 3]), slots)}
            servers.append({"name": name, "rate": rate(), "slots": slots, "next": onward} | shape)
        agents = [
            {"name": f"a{place}", "max_rate": rate(), "entries": some_of(chance, names)}
            for place in range(chance.choice([1, 1, 2]))
        ]
        fed = {to for place, server in enumerate(servers) for to in server["next"] if names.index(to) > place}
        agents[0]["entries"] = sorted({*agents[0]["entries"], *(set(names) - fed)})
        if varied:
            vary(chance, servers, rate)
        if math.prod(server["slots"] + 1 for server in servers) <= MOST_STATES:
            reference = Reference(servers, agents)
            if len(reference.states(reference.empty)) <= MOST_STATES:
                return {"servers": servers, "agents": agents}, reference


def closed_network(chance, varied):
    """A ring with short cuts."""
    rate, cost = rates(chance), rates(chance)
    while True:
        names, slots = [f"s{place}" for place in range(chance.randint(2, 4))], chance.randint(1, 6)
        servers = [
            {
                "name": name,
                "rate": rate(),
                "slots": slots,
                "next": sorted({names[place - 1], *chance.sample(names, chance.randint(0, 2))} - {name}),
                "stages": chance.choice([1, 1, 1, 2]),
                "channels": min(chance.choice([1, 1, 2]), slots),
                "penalty": cost() * 8 if place == 0 or chance.random() < 0.4 else 0,
            }
            for place, name in enumerate(names)
        ]
        if varied:
            vary(chance, servers, rate)
        stages = sum(server["stages"] for server in servers)
        operating = sum(server["channels"] for server in servers if server["penalty"])
        if operating <= slots and math.comb(slots + stages - 1, slots) <= MOST_STATES:
            agents = [{"name": "supplier", "max_rate": 1, "entries": names[:1]}]
            return {"servers": servers, "agents": agents}, Reference(servers, agents), cost()


def solved(network, **parameters):
    return solve(load(write({"algorithm": "full-information", "parameters": parameters} | network)))


def holds(solution):
    return Certificate(**solution["certificate"]).holds


def check_cut_short(chance, network, reference, optimum, **parameters):
    """With too few states the answer may be poor, but never by more than its certificate says."""
    most_states = chance.randint(2, max(len(reference.states(reference.empty)) - 1, 2))
    try:
        solution, refusal = solved(network, max_states=most_states, **parameters), None
    except InputError as error:
        refusal = str(error)
    if refusal:
        assert "max_states: no policy was found within the limit" in refusal
        return
    if not solution["optimal_objective"]:
        assert optimum == 0
        return
    shortfall = (optimum / solution["optimal_objective"] - 1) * (1 if "max_delay" in parameters else -1)
    assert shortfall <= solution["certificate"]["gap"] * (1 + ROUNDING) + ROUNDING
    assert solution["certificate"]["violation"] <= LIMIT
    assert solution["complete"] == holds(solution)


@pytest.mark.parametrize("seed", seeds(0))
def test_the_most_throughput_is_the_exact_one(seed):
    chance = random.Random(seed)
    network, reference = open_network(chance, seed >= ALL)
    most = reference.most_throughput(None)
    least, enough = reference.least_delay(0), reference.least_delay(most)
    between = least + (enough - least) * Fraction(chance.random())
    max_delay = float(chance.choice([least, least * (1 + 1e-9), least * 2, between, between, enough, enough * 10**6]))
    optimum = reference.most_throughput(max_delay)

    solution = solved(network, max_delay=max_delay)
    assert solution["throughput"] >= optimum * (1 - LIMIT)
    if solution["throughput"] > optimum * (1 + LIMIT):
        assert solution["throughput"] <= reference.most_throughput(Fraction(max_delay) * (1 + ROUNDING)) * (1 + LIMIT)
    assert holds(solution)
    assert solution["randomised_states"] <= 1
    check_cut_short(chance, network, reference, optimum, max_delay=max_delay)


@pytest.mark.parametrize("seed", seeds(1))
def test_the_least_delay_is_the_exact_one(seed):
    chance = random.Random(seed)
    network, reference = open_network(chance, seed >= ALL)
    most, quickest = reference.most_throughput(None), reference.most_throughput(reference.least_delay(0))
    between = quickest + (most - quickest) * Fraction(chance.random())
    wanted = chance.choice([most / 10**9, quickest, between, between, most * (1 - 1e-9), most, most * (1 + 1e-9)])
    min_throughput = float(wanted) if float(wanted) <= wanted else math.nextafter(float(wanted), 0)
    optimum = reference.least_delay(min_throughput)
    if optimum is None:
        with pytest.raises(InputError, match="min_throughput: no policy meets"):
            solved(network, min_throughput=min_throughput)
        return

    solution = solved(network, min_throughput=min_throughput)
    assert solution["mean_delay"] <= optimum * (1 + LIMIT)
    if solution["mean_delay"] < optimum * (1 - LIMIT):
        assert solution["mean_delay"] >= reference.least_delay(Fraction(min_throughput) * (1 - ROUNDING)) * (1 - LIMIT)
    assert holds(solution)
    assert solution["randomised_states"] <= 1
    check_cut_short(chance, network, reference, optimum, min_throughput=min_throughput)


@pytest.mark.parametrize("seed", seeds(2))
def test_the_cost_of_each_number_of_spares_is_the_exact_one(seed):
    network, reference, spare_cost = closed_network(random.Random(seed), seed >= ALL)
    costs = [float(cost) for cost in reference.costs(spare_cost)]

    solution = solved(network, spare_cost=spare_cost)
    assert solution["costs"] == pytest.approx(costs[: len(solution["costs"])], rel=LIMIT, abs=0)
    assert solution["optimal_objective"] == pytest.approx(min(costs), rel=LIMIT, abs=0)
    assert solution["certificate"]["violation"] <= LIMIT
    # More spares than the slots hold are ruled out only if their price alone is too high.
    assert holds(solution) == (spare_cost * len(costs) >= min(costs) * (1 - LIMIT))


@pytest.mark.parametrize("seed", seeds(0))
def test_the_relaxation_at_any_number_of_jobs_bounds_the_whole_network(seed):
    """The solver and the certificate both rest on this theorem, so neither could show that it is false."""
    chance = random.Random(ALL + seed)
    document, reference = open_network(chance, seed >= ALL)
    network = load(write({"algorithm": "full-information"} | document)).problem.network
    price = chance.choice([0.001, 0.03, 0.2, 0.6]) / float(reference.least_delay(0))
    most = reference.most_gain(price)
    precision = Precision.of(network)
    space = StateSpace(network, MOST_STATES, precision)
    assert space.size(network.slots) == network.states >= len(reference.states(reference.empty))
    with decimal.localcontext(precision.context):
        for jobs in range(1, network.slots):
            program = space.program(jobs)
            start = program.optimise(program.jobs, Decimal(price), program.counts * 0)
            relaxed = space.relaxed_optimum(jobs, Decimal(price), start, Decimal(0), hasty=False)
            assert Fraction(relaxed.gain) >= most * (1 - ROUNDING)
