"""The best placement of a small instance, by dynamic programming over the sets of agents on the servers so far."""

import functools
from typing import NamedTuple

import numpy as np

from apportion.formulas.arrays import Floats, Indices
from apportion.servers.placement.division import Division, Guest

from .certificate import utility_scale
from .model import PlacementProblem

MOST_AGENTS = 14  # with three servers or more, each server takes 3ⁿ steps for n agents
MOST_DIVISIONS = {True: 300_000, False: 8_200}  # by whether every division has a closed form

_TIE = 1e-9


class BestPlacement(NamedTuple):
    """Each agent's server and amounts in a placement with the most total utility."""

    homes: Indices
    amounts: Floats
    unique: bool
    prices: list[Floats]  # for each server, a row for each set of agents. A lone server has only the set of all.


class _Table(NamedTuple):
    """The best division of one server among each set of agents."""

    utilities: Floats
    prices: Floats


@functools.lru_cache(maxsize=4)  # the runs of a study share their problem
def best_placement(problem: PlacementProblem) -> BestPlacement | None:
    """None if the instance is too large. A set of agents is represented as a bit mask."""
    agents, servers = len(problem.agents), len(problem.servers)
    if servers == 1:
        amounts, prices = Division(problem.capacity[0].tolist()).amounts_and_prices(problem.guests)
        return BestPlacement(np.zeros(agents, dtype=np.intp), amounts, unique=True, prices=[prices[None]])
    kinds, kind_of = np.unique(problem.capacity, axis=0, return_inverse=True)
    closed_form = all(guest.logarithmic for guest in problem.guests)
    if len(kinds) * 2**agents > MOST_DIVISIONS[closed_form] or (servers > 2 and agents > MOST_AGENTS):
        return None
    if servers > 2 and servers * 3**agents > 40 * 3**MOST_AGENTS:
        return None
    tables = [(_tabulate_logarithms if closed_form else _tabulate)(problem, capacity) for capacity in kinds]
    homes, lead = _best_homes([tables[kind].utilities for kind in kind_of], agents)
    amounts = divide(problem, homes)
    unique = lead > _TIE * utility_scale(problem, amounts)
    return BestPlacement(homes, amounts, unique, [tables[kind].prices for kind in kind_of])


def divide(problem: PlacementProblem, homes: Indices) -> Floats:
    """Each agent's amounts on the server that `homes` gives it. They are 0 for an agent with no server."""
    amounts = np.zeros((len(homes), len(problem.resources)))
    for server, capacity in enumerate(problem.capacity.tolist()):
        agents = np.flatnonzero(homes == server)
        amounts[agents] = Division(capacity).amounts([problem.guests[agent] for agent in agents])
    return amounts


def _best_homes(worth: list[Floats], agents: int) -> tuple[Indices, float]:
    """The best placement, and its lead over the second best. `worth` is each server's utility with each set."""
    best = [worth[0]]  # each set's best utility on the first server, on the first two, and so on
    if len(worth) > 2:
        wholes, parts = _splits(agents)
        rests, starts = wholes - parts, np.searchsorted(wholes, np.arange(2**agents))
        for table in worth[1:-1]:
            best.append(np.maximum.reduceat(best[-1][rests] + table[parts], starts))

    homes, lead, left = np.zeros(agents, dtype=np.intp), np.inf, 2**agents - 1
    for server in range(len(worth) - 1, 0, -1):
        choices = np.flatnonzero(np.arange(left + 1) & ~left == 0)
        totals = best[server - 1][left - choices] + worth[server][choices]
        chosen = int(choices[totals.argmax()])
        lead = min(lead, float(totals.max() - totals[choices != chosen].max(initial=-np.inf)))
        homes[[agent for agent in range(agents) if chosen >> agent & 1]] = server
        left -= chosen
    return homes, lead


def _tabulate(problem: PlacementProblem, capacity: Floats) -> _Table:
    division, sets = Division(capacity.tolist()), 2 ** len(problem.guests)
    table = _Table(np.zeros(sets), np.zeros((sets, len(capacity))))
    for bits in range(sets):
        group = [guest for agent, guest in enumerate(problem.guests) if bits >> agent & 1]
        amounts, table.prices[bits] = division.amounts_and_prices(group)
        table.utilities[bits] = sum(map(Guest.utility, group, amounts))
    table.utilities[np.isnan(table.utilities)] = -np.inf  # a formula overflowed because a resource is missing
    return table


def _tabulate_logarithms(problem: PlacementProblem, capacity: Floats) -> _Table:
    """The closed form, for all sets at once."""
    constants, weights = np.zeros(1), np.zeros((1, len(capacity)))
    for guest in problem.guests:
        constants = np.concatenate([constants, constants + guest.constant])
        weights = np.concatenate([weights, weights + np.array(guest.weights)])
    prices = weights / np.where(capacity > 0, capacity, 1.0)
    return _Table(constants - (weights * np.log(np.where(weights > 0, prices, 1.0))).sum(axis=1), prices)


def _splits(agents: int) -> tuple[Indices, Indices]:
    """Every set paired with each of its subsets, in the order of the sets."""
    wholes = parts = np.zeros(1, dtype=np.intp)
    for bit in 2 ** np.arange(agents):
        wholes, parts = (
            np.concatenate([wholes, wholes + bit, wholes + bit]),
            np.concatenate([parts, parts, parts + bit]),
        )
    order = np.argsort(wholes, kind="stable")
    return wholes[order], parts[order]
