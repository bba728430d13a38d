"""Reads a share problem from a scenario file, and refuses one that has no solution."""

import functools
import math
from typing import Annotated

import numpy as np
from pydantic import Field

from ..protocol.expression import FUNCTIONS
from ..protocol.formula import NAME, Formula, FormulaError
from ..protocol.text import quote, suggest
from .convexity import find_flaw
from .entries import Entry, PerResource, Positive, Roster, Row
from .errors import EVERY
from .problem import per_agent, read_agents
from .share import ShareProblem
from .source import Source

MAX_FORMULA_CHARACTERS = 10_000
_ROUNDING = 1e-12

_Round = Annotated[int, Field(ge=0, le=10**15)]
_parse = functools.lru_cache(maxsize=64)(Formula)


class _Server(Entry):
    spare_columns = "capacity"

    capacity: Annotated[dict[str, Positive], Field(min_length=1)]


class _Agent(Entry):
    has_coefficients = True

    cost: str
    min: PerResource[float] = Field(default_factory=dict)
    max: PerResource[float] = Field(default_factory=dict)
    join: _Round = 0
    leave: _Round | None = None


def read_share(source: Source, *, least: float = -math.inf, most: float = math.inf) -> ShareProblem:
    """`least` and `most` are the algorithm's own limits on a share."""
    roster = Roster(source)
    spellings = NAME.findall(" ".join(str(entry.get("cost", "")) for entry in source.document["agents"]))
    servers, capacity = _read_servers(roster.rows("servers", _Server, spellings))
    resources = list(capacity)
    rows = roster.rows("agents", _Agent, resources)
    costs = [_read_cost(row, resources) for row in rows]
    uses = [_used_resources(row, resources) for row in rows]
    bounds = np.array([_read_bounds(row, resources, used, least, most) for row, used in zip(rows, uses, strict=True)])
    roster.account_for_everything()

    templates = {template: index for index, template in enumerate(dict.fromkeys(template for template, _ in costs))}
    width = max(len(values) for _, values in costs)
    problem = ShareProblem(
        **read_agents(rows),
        resources=resources,
        capacity=np.array(list(capacity.values())),
        servers=servers,
        templates=list(templates),
        template=per_agent(rows, [templates[template] for template, _ in costs]),
        coefficients=per_agent(rows, [values + [math.nan] * (width - len(values)) for _, values in costs]),
        uses=per_agent(rows, uses),
        low=per_agent(rows, list(bounds[:, :, 0])),
        high=per_agent(rows, list(bounds[:, :, 1])),
    )
    _check_capacity_can_be_met(problem, source, most)
    firsts = np.cumsum([0, *(len(row.names) for row in rows[:-1])])
    if flaw := find_flaw(problem, firsts):
        row = rows[flaw.position]
        raise row.error("cost", f"the cost of {quote(row.names[0])} {flaw.cause}")
    return problem


def _read_servers(rows: list[Row[_Server]]) -> tuple[dict[str, list[int]], dict[str, float]]:
    servers: dict[str, list[int]] = {}
    capacity: dict[str, float] = {}
    owners: dict[str, str] = {}
    for row in rows:
        for name in row.names:
            for resource, amount in row.fields.capacity.items():
                key = f"capacity.{resource}"
                if not NAME.fullmatch(resource) or resource.startswith("_") or resource in FUNCTIONS:
                    raise row.error(
                        key, "a formula could not name this resource. Use a letter, then letters, digits or _"
                    )
                if resource in owners:
                    raise row.error(
                        key, f"duplicate resource: it already belongs to the server {quote(owners[resource])}"
                    )
                servers.setdefault(name, []).append(len(capacity))
                capacity[resource], owners[resource] = amount, name
    return servers, capacity


def _read_cost(row: Row[_Agent], resources: list[str]) -> tuple[str, list[float]]:
    text = row.fields.cost
    if len(text) > MAX_FORMULA_CHARACTERS:
        raise row.error("cost", f"has {len(text):,} characters, and the limit is {MAX_FORMULA_CHARACTERS:,}")
    try:
        template, blanks = _parse(text).template(resources)
    except FormulaError as error:
        raise row.error("cost", str(error)) from None
    return template, [float(row.coefficient(b, resources, "cost")) if isinstance(b, str) else b for b in blanks]


def _used_resources(row: Row[_Agent], resources: list[str]) -> list[bool]:
    """Those that its cost or its bounds name. An agent that names none uses them all."""
    named = {*_parse(row.fields.cost).names, *row.fields.min, *row.fields.max}
    return [resource in named or named.isdisjoint(resources) for resource in resources]


def _read_bounds(
    row: Row[_Agent], resources: list[str], uses: list[bool], least: float, most: float
) -> list[tuple[float, float]]:
    for key, given in (("min", row.fields.min), ("max", row.fields.max)):
        for name in given:
            if name != EVERY and name not in resources:
                raise row.error(f"{key}.{name}", f"no resource is named {quote(name)}. {suggest(name, resources)}")
    bounds = []
    for resource, used in zip(resources, uses, strict=True):
        low = row.fields.min.get(resource, row.fields.min.get(EVERY, 0.0)) if used else 0.0
        high = row.fields.max.get(resource, row.fields.max.get(EVERY, math.inf)) if used else 0.0
        if low > high:
            raise row.error(f"max.{resource}", f"is {high:g}, which is below the min of {low:g}")
        if not least <= low <= most:
            raise row.error(f"min.{resource}", f"is {low:g}, but this algorithm's shares lie in [{least:g}, {most:g}]")
        bounds.append((low, min(high, most)))
    return bounds


def _check_capacity_can_be_met(problem: ShareProblem, source: Source, most: float) -> None:
    times, when = np.unique(np.concatenate([problem.join, problem.leave]), return_inverse=True)
    for index, (server, resources) in enumerate(problem.servers.items()):
        for j in resources:
            capacity, low, high = problem.capacity[j], problem.low[:, j], problem.high[:, j]
            name = f"the capacity of {capacity:.10g} on {quote(server)}"
            owner = f"servers[{index}]" if len(problem.servers) == len(source.document["servers"]) else "servers"
            key = f"{owner}.capacity.{problem.resources[j]}"
            needed = np.cumsum(np.bincount(when, np.concatenate([low, -low])))
            if needed.max() > capacity * (1 + _ROUNDING):
                since = f" from round {times[needed.argmax()]:g}" if times[needed.argmax()] else ""
                raise source.error(key, f"the agents' min add up to {needed.max():.10g}{since}, more than {name}")
            if not problem.uses[:, j].any():
                raise source.error(key, "no agent's cost or bounds name this resource, so its capacity cannot be met")
            stays_the_same = list(times) == [0, math.inf]  # while agents come and go, some capacity may lie idle
            if stays_the_same and high.sum() < capacity * (1 - _ROUNDING):
                limit = f" (this algorithm gives an agent {most:g} at most)" if high.max() == most else ""
                raise source.error(key, f"the agents' max add up to {high.sum():.10g}{limit}, less than {name}")
