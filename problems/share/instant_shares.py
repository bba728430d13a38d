"""What each agent took in a single round, for an algorithm that is scored by its running averages."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from apportion.formulas.arrays import Floats, Indices, from_bytes
from apportion.problems.plan import Plan
from apportion.problems.scoring.recording import Recording
from apportion.problems.scoring.scorer import Sheet
from apportion.protocol.roles.trace import LAST_ROUNDS, read_trace

from .distance import SHARE
from .model import ShareProblem


def sampled_shares(problem: ShareProblem, plan: Plan, recording: Recording, rounds: Indices, agents: Indices) -> Floats:
    """Returns the shares by round, agent and resource, with NaN where an agent did not report exactly that round."""
    width, row_of = len(problem.resources), {at: row for row, at in enumerate(rounds.tolist())}
    shares = np.full((len(rounds), len(agents), width), np.nan)
    for name, planned in plan.roles.items():
        _, wanted, own = np.intersect1d(agents, planned.agents, return_indices=True)
        for at, tables in recording.roles[name].samples if len(own) else ():
            if at in row_of:
                shares[row_of[at], wanted] = from_bytes(tables[SHARE], width)[own]
    return shares


def last_rounds_sheet(problem: ShareProblem, plan: Plan, recording: Recording, agents: Indices) -> Sheet:
    """Returns a sheet of these agents' shares and averages in each of the last rounds, with the total of all agents."""

    def rows() -> Iterator[tuple[Any, ...]]:
        width = len(problem.resources)
        taken: dict[int, list[Floats]] = {}
        listed: dict[tuple[int, int], list[list[float]]] = {}
        for name, planned in plan.roles.items():
            if (trace := recording.roles[name].traces.get(LAST_ROUNDS)) is None:
                continue
            rounds, tables = read_trace(trace.rounds, trace.tables, width)
            own = np.flatnonzero(np.isin(planned.agents, agents))
            # An agent that has restarted may play a round again.
            for at, table in dict(zip(rounds.tolist(), tables.reshape(len(rounds), 2, -1, width), strict=True)).items():
                taken.setdefault(at, []).append(table[0])
                listed |= {(at, int(planned.agents[row])): table[:, row].T.tolist() for row in own}
        # An exactly rounded sum does not depend on how the agents were packed.
        totals = {at: list(map(math.fsum, np.concatenate(tables).T.tolist())) for at, tables in taken.items()}
        for (at, agent), pairs in sorted(listed.items()):
            for resource, pair, total in zip(problem.resources, pairs, totals[at], strict=True):
                yield at, problem.agents[agent], resource, *pair, total

    return Sheet(("round", "agent", "quantity", "share", "average", "total"), rows())
