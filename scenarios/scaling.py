"""Scales a scenario to another number of agents, with capacities to match."""

import copy

import numpy as np

from apportion.inputs.errors import InputError
from apportion.inputs.limits import MAX_ROLES
from apportion.problems.parameters import Parameter
from apportion.problems.registry import KINDS

from .data import ScenarioData


def resized(data: ScenarioData, agents: int) -> ScenarioData:
    """Returns the scenario with its agents evenly repeated or sampled. Derived defaults are computed again."""
    if not 1 <= agents <= MAX_ROLES:
        raise InputError(f"--agents must each be from 1 to {MAX_ROLES:,}, not {agents:,}")
    scenario, document = data.read(), copy.deepcopy(data.spelled_out().document)
    originals = document["agents"]
    picks = np.arange(agents) * len(originals) // agents
    factor = agents / len(originals)
    taken = {entry["name"] for entry in (*originals, *document["servers"])}
    copies = np.arange(agents) - np.searchsorted(picks, picks)
    document["agents"] = [
        originals[pick] | {"name": _copy_name(originals[pick]["name"], number, taken)}
        for pick, number in zip(picks.tolist(), copies.tolist(), strict=True)
    ]
    KINDS[scenario.problem.kind].scale(document, scenario, picks)
    for name, value in document.get("parameters", {}).items():
        if isinstance(parameter := scenario.algorithm.declared[name], Parameter) and parameter.scaling:
            document["parameters"][name] = parameter.scaled(value, factor)
    document.pop("speed", None)
    return ScenarioData(f"{data.label} with {agents:,} agents", document).changed({})


def _copy_name(name: str, number: int, taken: set[str]) -> str:
    if number == 0:
        return name
    name = f"{name[:40]}#{number + 1}"
    while name in taken:
        name += "'"
    taken.add(name)
    return name
