"""The same scenario with another number of agents, and capacities to match."""

import copy
from typing import Any

import numpy as np

from apportion.formulas.arrays import Indices
from apportion.inputs.errors import InputError
from apportion.inputs.limits import MAX_ROLES
from apportion.problems.share.model import ShareProblem

from .data import Recipe

Document = dict[str, Any]


def resized(recipe: Recipe, agents: int) -> Recipe:
    """The agents are repeated, or thinned out, evenly. Defaults that were derived are derived again."""
    if not 1 <= agents <= MAX_ROLES:
        raise InputError(f"--agents must each be from 1 to {MAX_ROLES:,}, not {agents:,}")
    scenario, document = recipe.read(), copy.deepcopy(recipe.spelled_out().document)
    originals = document["agents"]
    picks = np.arange(agents) * len(originals) // agents
    factor = agents / len(originals)
    taken = {entry["name"] for entry in (*originals, *document["servers"])}
    copies = np.arange(agents) - np.searchsorted(picks, picks)
    document["agents"] = [
        originals[pick] | {"name": _copy_name(originals[pick]["name"], number, taken)}
        for pick, number in zip(picks.tolist(), copies.tolist(), strict=True)
    ]
    if isinstance(scenario.problem, ShareProblem):
        _scale_share(document, scenario.problem, picks)
    else:
        _SCALERS[scenario.problem.kind](document, factor, scenario.conditions.length)
    if "parameters" in document:
        document["parameters"] = scenario.algorithm.scale_parameters(document["parameters"], factor)
    document.pop("speed", None)
    return Recipe(f"{recipe.label} with {agents:,} agents", document).changed({})


def _copy_name(name: str, number: int, taken: set[str]) -> str:
    if number == 0:
        return name
    name = f"{name[:40]}#{number + 1}"
    while name in taken:
        name += "'"
    taken.add(name)
    return name


def _scale_share(document: Document, problem: ShareProblem, picks: Indices) -> None:
    """Each capacity lies as far between the agents' summed bounds as it did. For like agents that is in proportion."""
    room = problem.reach - problem.low
    part = np.divide(room[picks].sum(axis=0), room.sum(axis=0), out=np.ones(room.shape[1]), where=room.any(axis=0))
    capacity = problem.low[picks].sum(axis=0) + part * (problem.capacity - problem.low.sum(axis=0))
    for server in document["servers"]:
        server["capacity"] = {problem.resources[j]: float(capacity[j]) for j in problem.servers[server["name"]]}


def _scale_capacities(document: Document, factor: float, length: float) -> None:
    for server in document["servers"]:
        server["capacity"] = {resource: amount * factor for resource, amount in server["capacity"].items()}


def _scale_rates(document: Document, factor: float, length: float) -> None:
    for server in document["servers"]:
        server["rate"] *= factor


def _scale_rates_and_times(document: Document, factor: float, length: float) -> None:
    """The queues then run that much faster, so a run that is as much shorter sees as many jobs."""
    _scale_rates(document, factor, length)
    document["duration"] = length / factor
    for agent in document["agents"]:
        agent |= {key: agent[key] / factor for key in ("join", "leave") if key in agent}


_SCALERS = {
    "flow": _scale_rates,
    "placement": _scale_capacities,
    "routing": _scale_rates_and_times,
    "buffers": _scale_rates_and_times,
}
