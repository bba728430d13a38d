"""The best placement of a small instance, by dynamic programming over the sets of agents on the servers so far."""

import functools
from typing import NamedTuple

import numpy as np

from ..protocol.arrays import Floats, Indices
from ..scenarios.placement import PlacementProblem
from ..servers.division import Division

MOST_AGENTS = 14  # with three servers or more, each takes 3ⁿ steps
MOST_DIVISIONS = {True: 300_000, False: 8_200}  # by whether all are in closed form

_TIE = 1e-9
_REFINEMENTS = 1


class BestPlacement(NamedTuple):
    homes: Indices
    unique: bool


@functools.lru_cache(maxsize=4)  # the runs of a study share their problem
def best_placement(problem: PlacementProblem) -> BestPlacement | None:
    """None if the instance is too large. A set of agents is the bits of a number."""
    agents, servers = len(problem.agents), len(problem.servers)
    if servers == 1:
        return BestPlacement(np.zeros(agents, dtype=np.intp), unique=True)
    kinds, kind_of = np.unique(problem.capacity, axis=0, return_inverse=True)
    closed_form = all(guest.logarithmic for guest in problem.guests)
    if len(kinds) * 2**agents > MOST_DIVISIONS[closed_form] or (servers > 2 and agents > MOST_AGENTS):
        return None
    if servers > 2 and servers * 3**agents > 40 * 3**MOST_AGENTS:
        return None
    tables = [_utilities(problem, Division(capacity.tolist())) for capacity in kinds]
    worth = [tables[kind] for kind in kind_of]

    best = [worth[0]]  # of each set, on the first server, on the first two, and so on
    if servers > 2:
        wholes, parts = _splits(agents)
        rests, starts = wholes - parts, np.searchsorted(wholes, np.arange(2**agents))
        for table in worth[1:-1]:
            best.append(np.maximum.reduceat(best[-1][rests] + table[parts], starts))

    homes, unique, left = np.zeros(agents, dtype=np.intp), True, 2**agents - 1
    for server in range(servers - 1, 0, -1):
        choices = np.flatnonzero(np.arange(left + 1) & ~left == 0)
        totals = best[server - 1][left - choices] + worth[server][choices]
        chosen = int(choices[totals.argmax()])
        unique &= int((totals >= totals.max() - _TIE * np.abs(totals).max()).sum()) == 1
        homes[[agent for agent in range(agents) if chosen >> agent & 1]] = server
        left -= chosen
    return BestPlacement(homes, unique)


def _utilities(problem: PlacementProblem, division: Division) -> Floats:
    guests = list(enumerate(problem.guests))
    groups = ([guest for agent, guest in guests if bits >> agent & 1] for bits in range(2 ** len(guests)))
    return np.array([division.utility(group, _REFINEMENTS) for group in groups])


def _splits(agents: int) -> tuple[Indices, Indices]:
    """Every set with every part of it, in the order of the sets."""
    wholes = parts = np.zeros(1, dtype=np.intp)
    for bit in 2 ** np.arange(agents):
        wholes, parts = (
            np.concatenate([wholes, wholes + bit, wholes + bit]),
            np.concatenate([parts, parts, parts + bit]),
        )
    order = np.argsort(wholes, kind="stable")
    return wholes[order], parts[order]
