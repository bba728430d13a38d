"""How often the roles of a share run report. Large runs report less often, which bounds the observer's memory."""

import math

import numpy as np

from apportion.formulas.arrays import Floats, Indices
from apportion.problems.conditions import SAMPLES, thinning

from .model import ShareProblem

_SAMPLED_NUMBERS = 2_000_000
_TRACED_NUMBERS = 4_000_000  # in the rounds between samples
_TRACED_ROUNDS = 200_000
_TOTALLED_ROUNDS = 50_000  # the most rounds in which what the agents took is compared with what the servers heard
_LAST_ROUNDS = 50  # as in the figures of Alam, Shorten, Wirth and Yu
_LAST_ROUNDS_SHARES = 4_000  # a run with more shares than this does not trace its last rounds


def sample_every(problem: ShareProblem, rounds: int) -> int:
    samples = math.ceil(SAMPLES / thinning(SAMPLES * problem.low.size / _SAMPLED_NUMBERS))
    return math.ceil(rounds / samples)


def trace_every(problem: ShareProblem, rounds: int) -> int:
    """Returns the number of rounds between two traces of the shares, or 0 if the optimum does not move.

    If the optimum moves, every round is scored, or as many rounds as the observer has memory for.
    """
    if not problem.moves_by(rounds):
        return 0
    numbers = float(_stays(problem, rounds).sum()) * len(problem.resources)
    return min(max(thinning(numbers / _TRACED_NUMBERS), math.ceil(rounds / _TRACED_ROUNDS)), rounds)


def totals_every(problem: ShareProblem, roles: list[Indices], rounds: int) -> int:
    """Returns the number of rounds between two traces of the totals, which is 1 if the observer has the memory.

    For each role, a traced round stores the round's number and a total for each resource.
    """
    numbers = float(_stays(problem, rounds)[[agents[0] for agents in roles]].sum()) * (len(problem.resources) + 1)
    return max(thinning(numbers / _TRACED_NUMBERS), math.ceil(rounds / _TOTALLED_ROUNDS))


def last_rounds(problem: ShareProblem) -> int:
    """Returns how many final rounds are traced one by one in a run that is scored by its averages."""
    return 0 if problem.needs or problem.low.size > _LAST_ROUNDS_SHARES else _LAST_ROUNDS


def _stays(problem: ShareProblem, rounds: int) -> Floats:
    """Returns the number of rounds for which each agent is due to be present."""
    stays: Floats = np.maximum(np.minimum(problem.leave, rounds + 1) - problem.join, 0)
    return stays
