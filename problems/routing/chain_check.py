"""Evaluates a reported routing policy as a Markov chain, with none of the solver's code.

The chain is solved by state reduction in floating point. That method never subtracts, so every probability has a small
relative error, however rare its state is and however much the rates differ.
"""

import math
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from apportion.problems.routing.solver.policy import Policy

from .network import Event, Network, State

_Decisions = dict[tuple[State, str], dict[int, float]]


class Behaviour(NamedTuple):
    """The long-run probability of each state under a policy, and the rate at which it admits jobs."""

    probabilities: dict[State, float]
    admitted: dict[str, float]  # each stream's throughput


class _BadDecisionError(ValueError):
    """The policy lacks a decision, or makes a choice that is not available."""


def behaviour_of(network: Network, policy: Policy, start: State) -> Behaviour | None:
    """Returns the long-run behaviour of the policy from the state `start`.

    Returns None if the policy lacks a decision, makes a choice that is not available, or has several recurrent classes.
    """
    decisions = {(decision.state, decision.asker): decision.chances for decision in policy.decisions}
    states, position = [start], {start: 0}
    moves, admissions = [], []
    try:
        for source, state in enumerate(states):
            for event in network.events(state):
                for outcome, chance in _landings(network, decisions, state, event).items():
                    if position.setdefault(outcome, len(states)) == len(states):
                        states.append(outcome)
                    moves.append((source, position[outcome], event.rate * chance))
                    if event.stage is None:
                        admissions.append((source, event.asker, event.rate * chance))
    except _BadDecisionError:
        return None
    times = _stationary(len(states), moves) if moves else [1.0]
    if times is None:
        return None
    admitted: dict[str, float] = defaultdict(float)
    for source, stream, rate in admissions:
        admitted[stream] += times[source] * rate
    return Behaviour(dict(zip(states, times, strict=True)), dict(admitted))


def _outcomes(decisions: _Decisions, state: State, event: Event) -> dict[State, float]:
    chances = {next(iter(event.outcomes)): 1.0}
    if len(event.outcomes) > 1:
        chances = decisions.get((state, event.asker), chances if event.stage is None else {})
    is_distribution = math.isclose(sum(chances.values()), 1) and min(chances.values()) >= 0
    if not (is_distribution and chances.keys() <= event.outcomes.keys()):
        raise _BadDecisionError
    return {event.outcomes[choice]: chance for choice, chance in chances.items() if chance}


def _landings(network: Network, decisions: _Decisions, state: State, event: Event) -> dict[State, float]:
    """The chance of each other state that an event leads to, once the dispatches that follow it are over."""
    landed: dict[State, float] = defaultdict(float)
    entered = {outcome: chance for outcome, chance in _outcomes(decisions, state, event).items() if outcome != state}
    while entered:
        passing, entered = entered, defaultdict(float)
        for here, chance in passing.items():
            dispatch = network.dispatch(here)
            for outcome, further in (_outcomes(decisions, here, dispatch) if dispatch else {here: 1.0}).items():
                (landed if outcome == here else entered)[outcome] += chance * further
    landed.pop(state, None)  # a job may go through the buffer and back to where it was
    return landed


def _stationary(size: int, moves: list[tuple[int, int, float]]) -> list[float] | None:
    sources, targets, rates = map(np.array, zip(*moves, strict=True))
    graph: Any = sparse.csr_array((rates / rates.max(), (sources, targets)), shape=(size, size))
    count, labels = csgraph.connected_components(graph, connection="strong")
    closed = set(range(count)) - set(labels[sources[labels[sources] != labels[targets]]].tolist())
    if len(closed) > 1:
        return None
    members = np.flatnonzero(labels == closed.pop())
    members = members[csgraph.reverse_cuthill_mckee(graph[members][:, members])]
    times, within = np.zeros(size), graph[members][:, members].tocoo()
    for number in (np.float64, np.longdouble):  # the second is slow, but can represent far smaller probabilities
        with np.errstate(all="ignore"):
            times[members] = _reduce(within, number)
        if np.isfinite(times).all():
            return list(times.tolist())
    return None


def _reduce(graph: Any, number: Any) -> Any:
    """Grassmann, Taksar and Heyman's algorithm, for rates that all lie in a band about the diagonal."""
    size, width = graph.shape[0], int(np.abs(graph.row - graph.col).max(initial=1))
    band = np.zeros(size * (2 * width + 1), dtype=number)
    # This view looks like a square matrix but stores only the band. Entries outside the band alias that memory, and are
    # never accessed.
    rates = np.lib.stride_tricks.as_strided(band, (size, size), (2 * width * band.itemsize, band.itemsize))
    rates[graph.row, graph.col] = graph.data
    leaving, odds = np.ones(size, dtype=number), np.ones(size, dtype=number)
    for state in range(size - 1, 0, -1):
        near = slice(max(state - width, 0), state)
        leaving[state] = rates[state, near].sum()
        sources = near.start + np.flatnonzero(rates[near, state])
        rates[sources, near] += np.outer(rates[sources, state], rates[state, near] / leaving[state])
    for state in range(1, size):
        near = slice(max(state - width, 0), state)
        odds[state] = odds[near] @ rates[near, state] / leaving[state]
        odds[: state + 1] /= odds[: state + 1].sum()
    return odds
