"""How a problem's servers grow or shrink when a study changes its number of agents."""

from collections.abc import Callable
from typing import Any

from apportion.formulas.arrays import Indices

from .problem import Problem
from .spec import RunSpec

Document = dict[str, Any]

Scaler = Callable[[Document, RunSpec[Any], Indices], None]
"""Changes a scenario's document in place. It is given the original run, and the original that each new agent copies."""


def scale_capacities(document: Document, original: RunSpec[Problem], picks: Indices) -> None:
    factor = len(picks) / len(original.problem.agents)
    for server in document["servers"]:
        server["capacity"] = {resource: amount * factor for resource, amount in server["capacity"].items()}


def scale_rates(document: Document, original: RunSpec[Problem], picks: Indices) -> None:
    """A server may also have a table of rates, or none."""
    factor = len(picks) / len(original.problem.agents)
    for server in document["servers"]:
        if isinstance(rate := server.get("rate"), dict):
            server["rate"] = {key: each * factor for key, each in rate.items()}
        elif rate is not None:
            server["rate"] = rate * factor


def scale_rates_and_times(document: Document, original: RunSpec[Problem], picks: Indices) -> None:
    """The queues then run that much faster, so a run that is as much shorter sees as many jobs."""
    scale_rates(document, original, picks)
    factor = len(picks) / len(original.problem.agents)
    document["duration"] = original.conditions.length / factor
    for agent in document["agents"]:
        agent |= {key: agent[key] / factor for key in ("join", "leave") if key in agent}
