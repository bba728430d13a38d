"""Reads a share problem from a scenario file, and refuses one that has no solution."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from apportion.formulas.columns import Column
from apportion.formulas.cost import weighted_template
from apportion.inputs.entries import Entry, PerResource, Positive
from apportion.inputs.errors import EVERY
from apportion.inputs.formulas import check_resource_name, names_in_formulas, parse, read_formula
from apportion.inputs.limits import MAX_SHARES
from apportion.inputs.roster import Roster
from apportion.inputs.row import Row
from apportion.inputs.source import Source
from apportion.problems.problem import per_agent, read_agents
from apportion.problems.share.model import Costs, ShareProblem, tabulate_costs
from apportion.protocol.text import quote, suggest

_ROUNDING = 1e-12

_Round = Annotated[int, Field(ge=0, le=10**15)]


class ShareServer(Entry):
    """The keys of a `[[servers]]` entry of the share problem."""

    spare_columns = "capacity"

    capacity: Annotated[dict[str, Positive], Field(min_length=1)]
    unit_size: PerResource[Positive] = Field(default_factory=dict)


class _Agent(Entry):
    has_coefficients = True

    cost: str | None = None  # or else the coefficient `weight`
    min: PerResource[float] = Field(default_factory=dict)
    max: PerResource[float] = Field(default_factory=dict)
    join: _Round = 0
    leave: _Round | None = None


def read_share(source: Source, *, least: float = -math.inf, most: float = math.inf) -> ShareProblem:
    """`least` and `most` are the algorithm's own limits on a share, in units of each resource."""
    roster = Roster(source)
    server_rows = roster.rows("servers", ShareServer, names_in_formulas(source, "cost"))
    servers, capacity = read_share_servers(server_rows)
    resources = list(capacity)
    units = _read_units(server_rows)
    limits = [(least * unit, most * unit) for unit in units]
    rows = roster.rows("agents", _Agent, resources, gathers=True)
    if (agents := sum(len(row.names) for row in rows)) * len(resources) > MAX_SHARES:
        cause = f"{agents:,} agents and {len(resources):,} resources make more than the limit of {MAX_SHARES:,} shares"
        raise source.error("agents", cause)
    costs = [_read_cost(row, resources) for row in rows]
    uses = [_used_resources(row, template, resources) for row, (template, _) in zip(rows, costs, strict=True)]
    bounds = np.array([_read_bounds(row, resources, used, limits) for row, used in zip(rows, uses, strict=True)])
    roster.account_for_everything()

    copies = np.array([len(row.names) for row in rows])
    problem = ShareProblem(
        **read_agents(rows),
        resources=resources,
        capacity=np.array(list(capacity.values())),
        unit=np.array(units),
        servers=servers,
        **tabulate_costs(costs, copies),
        uses=per_agent(rows, uses),
        low=per_agent(rows, list(bounds[:, :, 0])),
        high=per_agent(rows, list(bounds[:, :, 1])),
    )
    _check_capacity_can_be_met(problem, source, most)
    firsts = np.cumsum(copies) - copies
    if (every := Costs(problem, firsts)).kinked and not every.separable:
        cause = (
            "max needs every agent's cost to be a sum with a term for each resource, and some cost ties two together"
        )
        raise rows[every.kinked[0]].error("cost", cause)
    is_own = per_agent(rows, [bool(row.alike) for row in rows])  # and not a copy that `count` made
    is_own[firsts] = True
    if flaw := problem.first_flaw(distinct := np.flatnonzero(is_own)):
        agent = int(distinct[flaw.position])
        position = int(np.searchsorted(firsts, agent, side="right")) - 1
        advice = f"Change the formula, or set min and max to where it is {flaw.wanted}"
        place = flaw.place(problem.resources, problem.uses[agent])
        cause = f"the cost of {quote(problem.agents[agent])} {flaw.what} near {place}. {advice}"
        raise rows[position].apart(agent - int(firsts[position])).error("cost", cause)
    return problem


def read_share_servers(rows: list[Row[ShareServer]]) -> tuple[dict[str, list[int]], dict[str, float]]:
    servers: dict[str, list[int]] = {}
    capacity: dict[str, float] = {}
    owners: dict[str, str] = {}
    for row in rows:
        for name in row.names:
            for resource, amount in row.fields.capacity.items():
                check_resource_name(row, resource)
                if resource in owners:
                    cause = f"duplicate resource: it already belongs to the server {quote(owners[resource])}"
                    raise row.error(f"capacity.{resource}", cause)
                servers.setdefault(name, []).append(len(capacity))
                capacity[resource], owners[resource] = amount, name
    return servers, capacity


def _read_units(rows: list[Row[ShareServer]]) -> list[float]:
    units = []
    for row in rows:
        sizes, owned = row.fields.unit_size, row.fields.capacity
        for name in sizes.keys() - {EVERY, *owned}:
            raise row.error(f"unit_size.{name}", f"this server has no resource {quote(name)}. {suggest(name, owned)}")
        units += [sizes.get(resource, sizes.get(EVERY, 1.0)) for resource in owned]
    return units


def _read_cost(row: Row[_Agent], resources: list[str]) -> tuple[str, list[Column]]:
    if row.fields.cost is not None:
        if row.gives("weight") and "weight" not in row.fields.cost:
            raise row.error("weight", "is short for a cost, and this agent has one. Give only one of them")
        return read_formula(row, "cost", resources)
    if not row.gives("weight"):
        raise row.error("cost", "is missing. Give a cost, or a weight w for x²/2w")
    weight = row.coefficients("weight", (), "cost")
    for i in np.flatnonzero(np.less_equal(weight, 0)).tolist():
        raise row.apart(i).error("weight", f"must be greater than 0, not {np.ravel(weight)[i]:g}")
    return weighted_template(resources), [weight]


def _used_resources(row: Row[_Agent], template: str, resources: list[str]) -> list[bool]:
    """Those that its cost or its bounds name. An agent that names none uses them all."""
    named = {*parse(template).names, *row.fields.min, *row.fields.max}
    return [resource in named or named.isdisjoint(resources) for resource in resources]


def _read_bounds(
    row: Row[_Agent], resources: list[str], uses: list[bool], limits: list[tuple[float, float]]
) -> list[tuple[float, float]]:
    for key, given in (("min", row.fields.min), ("max", row.fields.max)):
        for name in given:
            if name != EVERY and name not in resources:
                raise row.error(f"{key}.{name}", f"no resource is named {quote(name)}. {suggest(name, resources)}")
    bounds = []
    for resource, used, (least, most) in zip(resources, uses, limits, strict=True):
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
                cap = most * problem.unit[j]
                limit = f" (this algorithm gives an agent {cap:g} at most)" if high.max() == cap else ""
                raise source.error(key, f"the agents' max add up to {high.sum():.10g}{limit}, less than {name}")
