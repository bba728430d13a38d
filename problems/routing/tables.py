"""The routing solver's results as tables: the policy, the curve of throughput against delay, and the spares."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from apportion.problems.routing.solver.policy import Decision
from apportion.problems.routing.solver.reduction import SolverError
from apportion.problems.routing.solver.search import Search
from apportion.problems.scoring.scorer import Sheet

from .model import RoutingProblem

# The delay bounds on the curve, on a scale where 0 is the least possible delay and 1 is the scenario's.
_CURVE = np.array([0, 0.04, 0.1, 0.2, 0.35, 0.5, 0.75, 1, 1.5, 2, 3])
_QUICK_STATES = 1500  # the most states for the curve's points other than the scenario's own


def policy_table(problem: RoutingProblem) -> Sheet:
    """A row for each choice that the policy makes in a state that it visits."""
    nodes, policy = problem.network.nodes, problem.best.policy
    counts = [
        node.name + (f" stage {stage + 1}" if node.stages > 1 else "") for node in nodes for stage in range(node.stages)
    ]
    options = {inlet.name: inlet.entries for inlet in problem.network.inlets} | {node.name: node.next for node in nodes}
    decisions = list(policy.decisions) if policy else []
    if policy and not problem.network.closed:  # where an agent's job can go nowhere, the program has no variable
        made = {(decision.state, decision.asker) for decision in decisions}
        decisions += [
            Decision(state, stream.name, {0: 1.0}, probability)
            for state, probability in policy.probabilities.items()
            for stream in problem.network.streams.values()
            if (state, stream.name) not in made
        ]
    rows = (
        (*state, probability, asker, nodes[options[asker][choice - 1]].name if choice else None, chance)
        for state, asker, chances, probability in sorted(decisions, key=lambda decision: decision.state)
        for choice, chance in chances.items()
    )
    return Sheet((*counts, "state_probability", "from", "to", "probability"), rows)


def curve_table(problem: RoutingProblem) -> Sheet:
    best, least = problem.best, problem.least_delay
    reached = best.policy.delay if best.policy else None

    def rows() -> Iterator[tuple[Any, ...]]:
        search = Search(problem.network, min(problem.most_states, _QUICK_STATES), least, problem.most_flow)
        own = problem.given if problem.goal == "throughput" else reached or 0.0
        span = own - least if own > 1.01 * least else least
        points = {}
        for bound in (least + span * _CURVE).tolist():
            if not math.isclose(bound, own, rel_tol=1e-5):
                try:
                    found = search.most_throughput(bound)
                except SolverError:  # the curve then has fewer points, but still the scenario's own
                    break
                if bound > own and not found.complete:
                    break
                if found.policy or found.complete:
                    points[bound] = found
        points[own] = best
        for bound, found in sorted(points.items()):
            throughput, delay = (found.policy.throughput, found.policy.delay) if found.policy else (0.0, None)
            yield bound, throughput, delay, found.jobs, found.complete

    return Sheet(("max_delay", "throughput", "mean_delay", "jobs", "complete"), rows())


def spares_table(problem: RoutingProblem) -> Sheet:
    rows = [(spares, found.objective, found.states) for spares, found in enumerate(problem.candidates)]
    return Sheet(("spares", "cost", "states"), rows)
