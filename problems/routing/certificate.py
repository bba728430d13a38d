"""The certificate of a routing policy.

`violation` comes from solving the reported policy as a Markov chain. It is the largest relative amount by which that
chain misses the bound or differs from a reported figure.

`gap` comes from Bellman's inequality. For any values h of the states, the drift of h averages 0 under every policy. So
no policy's mean reward exceeds the largest reward + drift, over all states and choices. The solver's price and values
are used only as a guess for h: wrong ones give a weak bound, but never a false one.

A dispatch from the common buffer takes no time, so the inequality also requires that no dispatch raises h. The values
are first raised until that holds.

In the formulas below, γ is the throughput, N is the mean number of jobs, and g is the bound on the mean reward.
"""

import decimal
import math
from collections.abc import Callable, Iterable
from decimal import Decimal

from apportion.problems.routing.solver.relaxation import Relaxation
from apportion.problems.routing.solver.search import Found, Proof
from apportion.problems.scoring.certificate import EXACT, UNPROVEN, Certificate

from .chain_check import behaviour_of
from .model import RoutingProblem
from .network import Event, Network, State


def certify(problem: RoutingProblem, answer: Found, candidates: list[Found]) -> Certificate:
    """Returns the certificate of `answer`.

    If the goal is the cost of spares, `candidates` has the proof for each number of spares. For any other goal, the
    answer has its own proof.
    """
    network, policy = problem.network, answer.policy
    if policy is None:
        return _certify_no_admission(problem, answer) if answer.objective == 0 else UNPROVEN
    start = next(iter(policy.probabilities)) if network.closed else network.empty
    if (real := behaviour_of(network, policy, start)) is None:
        return UNPROVEN
    throughput = sum(real.admitted.values())
    breaches = [_distance(policy.probabilities, real.probabilities), _distance(policy.admitted, real.admitted)]
    if problem.goal == "cost":
        spares = sum(start) - _operating_units(problem)
        if spares < 0 or sum(start) != answer.jobs:
            return UNPROVEN
        penalties = sum(float(_penalty(problem, state)) * time for state, time in real.probabilities.items())
        objective = problem.given * spares + penalties
        shortfall = objective - _least_cost(problem, candidates)
    elif throughput <= 0:
        return UNPROVEN
    else:
        delay = sum(sum(state) * time for state, time in real.probabilities.items()) / throughput
        breaches.append(abs((policy.delay or 0.0) / delay - 1))
        if problem.goal == "throughput":
            breaches.append(delay / problem.given - 1)
            objective, shortfall = throughput, _most_throughput(problem, answer.proof) - throughput
        else:
            breaches.append(1 - throughput / problem.given)
            objective, shortfall = delay, delay - _least_delay(problem, answer.proof)
    breaches.append(abs(answer.objective / objective - 1))
    if any(map(math.isnan, [*breaches, shortfall])):
        return UNPROVEN
    return Certificate(max(breaches), max(shortfall / objective, 0.0))


def _certify_no_admission(problem: RoutingProblem, answer: Found) -> Certificate:
    """Certifies an answer that admits no job. The gap is the bound on throughput divided by the slowest rate."""
    if problem.admits_nothing:
        return EXACT
    if problem.goal != "throughput" or answer.proof is None:
        return UNPROVEN
    slowest = min(problem.network.slowest_rate, *(inlet.rate for inlet in problem.network.inlets))
    return Certificate(0.0, max(_most_throughput(problem, answer.proof) / slowest, 0.0))


def _distance(reported: dict[State, float] | dict[str, float], real: dict[State, float] | dict[str, float]) -> float:
    """The sum of the differences, relative to the real total."""
    differences: dict[object, float] = dict(real.items())
    for key, value in reported.items():
        differences[key] = differences.get(key, 0.0) - value
    return sum(map(abs, differences.values())) / (sum(real.values()) or 1.0)


def _most_throughput(problem: RoutingProblem, proof: Proof | None) -> float:
    """A policy has γ − price·N ≤ g, and N ≤ Tγ if it meets the bound T. So γ ≤ g / (1 − price·T)."""
    if proof is None:
        return problem.most_flow
    with decimal.localcontext(decimal.Context(prec=proof.digits)):
        margin = 1 - proof.price * Decimal(problem.given)
        bound = float(_most_gain(problem.network, proof) / margin) if margin > 0 else math.inf
    return min(bound, problem.most_flow)


def _least_delay(problem: RoutingProblem, proof: Proof | None) -> float:
    """A policy has γ − price·N ≤ g, and γ ≥ Γ if it meets the bound Γ. So N/γ ≥ (1 − g/Γ) / price, as g ≥ 0."""
    if proof is None or proof.price <= 0:
        return problem.least_delay
    with decimal.localcontext(decimal.Context(prec=proof.digits)):
        bound = float((1 - _most_gain(problem.network, proof) / Decimal(problem.given)) / proof.price)
    return max(bound, problem.least_delay)


def _most_gain(network: Network, proof: Proof) -> Decimal:
    """Returns a bound on γ − price·N for all policies. The relaxation covers states with too many jobs to be listed."""
    price, values = proof.price, _raised(network, proof.values)
    if price < 0 or network.empty not in values:
        return Decimal("inf")
    top, relaxation = max(map(sum, values)), Relaxation(network)

    def events(state: State) -> Iterable[Event]:
        relaxed = sum(state) == top < network.slots
        return (relaxation.at_fastest(state, event) if relaxed else event for event in network.events(state))

    def worths(state: State, event: Event) -> list[Decimal]:
        relaxed = sum(state) == top < network.slots
        if event.stage is not None:
            further = relaxation.further_outcomes(state, event) if relaxed else []
            return [values[to] for to in event.outcomes.values()] + [values[to] - price * time for to, time in further]
        if not relaxed:
            return [values[to] + bool(choice) for choice, to in event.outcomes.items()]
        hidings = relaxation.admissions(event)
        return [values[state], *(1 + min(values[to] - price * time for to, time in each) for each in hidings)]

    return _bellman_bound(events, values, lambda state: -price * sum(state), worths)


def _least_cost(problem: RoutingProblem, candidates: list[Found]) -> float:
    """Returns a lower bound on the cost.

    Each number of spares that was tried has its own bound. Any larger number costs at least the price of its spares.
    """
    bounds = [
        problem.given * spares + _least_penalty(problem, _operating_units(problem) + spares, found.proof)
        for spares, found in enumerate(candidates)
    ]
    return min([*bounds, problem.given * len(candidates)])


def _least_penalty(problem: RoutingProblem, units: int, proof: Proof | None) -> float:
    if proof is None or proof.price <= 0 or {sum(state) for state in proof.values} != {units}:
        return 0.0
    with decimal.localcontext(decimal.Context(prec=proof.digits)):
        if not (values := _raised(problem.network, proof.values)):
            return 0.0
        gain = _bellman_bound(
            problem.network.events,
            values,
            lambda state: -proof.price * _penalty(problem, state),
            lambda _, event: (values[to] for to in event.outcomes.values()),
        )
        return max(float(-gain / proof.price), 0.0)


def _raised(network: Network, values: dict[State, Decimal]) -> dict[State, Decimal]:
    """Raises each state's value to at least that of any state to which a dispatch leads from it.

    The result is empty if such a state has no value.
    """
    if network.buffer is None:
        return values
    raised, place = dict(values), network.spans[network.buffer].start
    for state in sorted(values, key=lambda state: state[place]):
        if dispatch := network.dispatch(state):
            if not all(to in raised for to in dispatch.outcomes.values()):
                return {}
            raised[state] = max(raised[to] for to in dispatch.outcomes.values())
    return raised


def _bellman_bound(
    events: Callable[[State], Iterable[Event]],
    values: dict[State, Decimal],
    reward: Callable[[State], Decimal],
    worths: Callable[[State, Event], Iterable[Decimal]],
) -> Decimal:
    """Returns the largest reward + drift over all states.

    `worths` gives each option's own reward plus the value of its outcome. If an outcome has no value, the bound is
    infinite.
    """
    try:
        return max(
            reward(state) + sum(Decimal(each.rate) * (max(worths(state, each)) - value) for each in events(state))
            for state, value in values.items()
        )
    except KeyError:
        return Decimal("inf")


def _operating_units(problem: RoutingProblem) -> int:
    return sum(node.channels for node, cost in zip(problem.network.nodes, problem.penalties, strict=True) if cost)


def _penalty(problem: RoutingProblem, state: State) -> Decimal:
    servers = zip(problem.network.nodes, problem.network.spans, problem.penalties, strict=True)
    return sum((Decimal(cost) * max(node.channels - sum(state[at]), 0) for node, at, cost in servers), Decimal(0))
