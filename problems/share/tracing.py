"""How often the roles of a share run report. Large runs report less often, which bounds the observer's memory."""

import math

import numpy as np

from apportion.formulas.arrays import Floats, Indices
from apportion.problems.conditions import SAMPLES, thinning

from .model import ShareProblem

_SAMPLED_NUMBERS = 2_000_000
_TRACED_NUMBERS = 4_000_000  # in the rounds between samples
_TRACED_ROUNDS = 200_000
_TOTALLED_ROUNDS = 50_000  # in which the observer compares what the agents took with what the servers heard
_LAST_ROUNDS = 50  # as in the figures of Alam, Shorten, Wirth and Yu
_LAST_ROUNDS_SHARES = 4_000  # a larger run does without them


def sample_every(problem: ShareProblem, rounds: int) -> int:
    samples = math.ceil(SAMPLES / thinning(SAMPLES * problem.low.size / _SAMPLED_NUMBERS))
    return math.ceil(rounds / samples)


def trace_every(problem: ShareProblem, rounds: int) -> int:
    """Where the optimum moves, every round is scored, or else as many as the observer has room for. If not, 0."""
    if not problem.moves_by(rounds):
        return 0
    numbers = float(_stays(problem, rounds).sum()) * len(problem.resources)
    return min(max(thinning(numbers / _TRACED_NUMBERS), math.ceil(rounds / _TRACED_ROUNDS)), rounds)


def totals_every(problem: ShareProblem, roles: list[Indices], rounds: int) -> int:
    """Every round, or else as many as the observer has room for. Each takes its number and a total of each resource."""
    numbers = float(_stays(problem, rounds)[[agents[0] for agents in roles]].sum()) * (len(problem.resources) + 1)
    return max(thinning(numbers / _TRACED_NUMBERS), math.ceil(rounds / _TOTALLED_ROUNDS))


def last_rounds(problem: ShareProblem) -> int:
    """How many of its last rounds a run that is scored by its averages traces one by one."""
    return 0 if problem.needs or problem.low.size > _LAST_ROUNDS_SHARES else _LAST_ROUNDS


def _stays(problem: ShareProblem, rounds: int) -> Floats:
    """The number of rounds for which each agent is to be present."""
    stays: Floats = np.maximum(np.minimum(problem.leave, rounds + 1) - problem.join, 0)
    return stays
