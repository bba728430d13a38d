"""How a problem's servers grow or shrink when a study changes its number of agents."""

from collections.abc import Callable
from typing import Any

from apportion.formulas.arrays import Indices

from .problem import Problem
from .spec import RunSpec

Document = dict[str, Any]

Scaler = Callable[[Document, RunSpec[Any], Indices], None]
"""A function that rescales a scenario's document in place.

Its arguments are the document, the original run, and for each new agent the index of the original that it copies.
"""


def scale_capacities(document: Document, original: RunSpec[Problem], picks: Indices) -> None:
    factor = len(picks) / len(original.problem.agents)
    for server in document["servers"]:
        server["capacity"] = {resource: amount * factor for resource, amount in server["capacity"].items()}


def scale_rates(document: Document, original: RunSpec[Problem], picks: Indices) -> None:
    """Scales each server's `rate` with the number of agents. A server may have one rate, a table of rates or none."""
    factor = len(picks) / len(original.problem.agents)
    for server in document["servers"]:
        if isinstance(rate := server.get("rate"), dict):
            server["rate"] = {key: each * factor for key, each in rate.items()}
        elif rate is not None:
            server["rate"] = rate * factor


def scale_rates_and_times(document: Document, original: RunSpec[Problem], picks: Indices) -> None:
    """Scales the rates, and divides the duration and the agents' times by the same factor.

    The queues run faster by that factor, so the shorter run sees the same number of jobs.
    """
    scale_rates(document, original, picks)
    factor = len(picks) / len(original.problem.agents)
    document["duration"] = original.conditions.length / factor
    for agent in document["agents"]:
        agent |= {key: agent[key] / factor for key in ("join", "leave") if key in agent}
