"""Reads a share problem from a scenario file, and refuses one that has no solution."""

import math
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from apportion.formulas.columns import Column
from apportion.formulas.cost import weighted_template
from apportion.inputs.entries import Entry, Names, PerResource
from apportion.inputs.errors import EVERY
from apportion.inputs.formulas import names_in_formulas, parse, read_formula
from apportion.inputs.limits import MAX_SHARES
from apportion.inputs.roster import Roster
from apportion.inputs.row import Row
from apportion.inputs.source import Source
from apportion.problems.problem import per_agent, read_agents
from apportion.problems.share.model import Costs, ShareProblem, tabulate_costs
from apportion.protocol.text import quote, suggest

from .feasibility import check_bounds_fit
from .servers import Servers, ShareServer

_SHAPES = {"cost": "convex", "utility": "concave"}

_Round = Annotated[int, Field(ge=0, le=10**15)]


class _Agent(Entry):
    has_coefficients = True

    cost: str | None = None  # or else `utility`, or the coefficient `weight`
    utility: str | None = None
    server: Names | None = None
    fallback: PerResource[float] = Field(default_factory=dict)
    min: PerResource[float] = Field(default_factory=dict)
    max: PerResource[float] = Field(default_factory=dict)
    join: _Round = 0
    leave: _Round | None = None


def read_share(source: Source, *, least: float = -math.inf, most: float = math.inf) -> ShareProblem:
    """`least` and `most` are the algorithm's own limits on a share, in units of each resource."""
    roster = Roster(source)
    spellings = [*names_in_formulas(source, "cost"), *names_in_formulas(source, "utility")]
    servers = Servers(source, roster.rows("servers", ShareServer, spellings))
    resources, tree = servers.resources, servers.tree
    is_limited = (~tree.exact[tree.top_of, np.arange(len(resources))]).tolist()
    limits = [(least * unit, most * unit) for unit in servers.units]
    rows = roster.rows("agents", _Agent, resources, gathers=True)
    if (agents := sum(len(row.names) for row in rows)) * len(resources) > MAX_SHARES:
        cause = f"{agents:,} agents and {len(resources):,} resources make more than the limit of {MAX_SHARES:,} shares"
        raise source.error("agents", cause)
    costs = [_read_cost(row, resources, is_limited) for row in rows]
    uses = [_used_resources(row, template, resources) for row, (template, _) in zip(rows, costs, strict=True)]
    bounds = np.array([_read_bounds(row, resources, used, limits) for row, used in zip(rows, uses, strict=True)])
    homes = [servers.homes(row, used) for row, used in zip(rows, uses, strict=True)]
    roster.account_for_everything()

    copies = np.array([len(row.names) for row in rows])
    low = per_agent(rows, list(bounds[:, :, 0]))
    home = per_agent(rows, homes) if tree.is_nested else np.broadcast_to(tree.top_of, low.shape)
    problem = ShareProblem(
        **read_agents(rows),
        resources=resources,
        unit=np.array(servers.units),
        tree=replace(tree, home=home),
        fan_in=source.document.get("fan_in"),
        **tabulate_costs(costs, copies),
        has_utilities=any(row.fields.cost is None and (row.fields.utility or any(is_limited)) for row in rows),
        uses=per_agent(rows, uses),
        low=low,
        high=per_agent(rows, list(bounds[:, :, 1])),
        fallback=per_agent(rows, list(bounds[:, :, 2])) if any(row.fields.fallback for row in rows) else low,
    )
    check_bounds_fit(problem, lambda server, key, cause: servers.rows[server.name].error(key, cause), most)
    firsts = np.cumsum(copies) - copies
    if (every := Costs(problem, firsts)).kinked and not every.separable:
        cause = (
            "max needs every agent's cost to be a sum with a term for each resource, and some cost ties two together"
        )
        raise (row := rows[every.kinked[0]]).error(_formula_key(row), cause)
    is_own = per_agent(rows, [bool(row.alike) for row in rows])  # and not a copy that `count` made
    is_own[firsts] = True
    if flaw := problem.first_flaw(distinct := np.flatnonzero(is_own)):
        agent = int(distinct[flaw.position])
        position = int(np.searchsorted(firsts, agent, side="right")) - 1
        key, place = _formula_key(rows[position]), flaw.place(problem.resources, problem.uses[agent])
        what, wanted = (text.replace("convex", _SHAPES[key]) for text in (flaw.what, flaw.wanted))
        advice = f"Change the formula, or set min and max to where it is {wanted}"
        cause = f"the {key} of {quote(problem.agents[agent])} {what} near {place}. {advice}"
        raise rows[position].apart(agent - int(firsts[position])).error(key, cause)
    return problem


def _formula_key(row: Row[_Agent]) -> str:
    return "cost" if row.fields.utility is None else "utility"


def _read_cost(row: Row[_Agent], resources: list[str], is_limited: list[bool]) -> tuple[str, list[Column]]:
    """A utility is a cost with the other sign. `is_limited` says of each resource if its top server has a limit."""
    key = _formula_key(row)
    if row.fields.cost is not None and key == "utility":
        raise row.error("utility", "stands in place of a cost, and this agent has one. Give only one of them")
    if (text := getattr(row.fields, key)) is not None:
        if row.gives("weight") and "weight" not in text:
            raise row.error("weight", f"is short for a {key}, and this agent has one. Give only one of them")
        template, coefficients = read_formula(row, key, resources)
        return template if key == "cost" else f"-({template})", coefficients
    if not row.gives("weight"):
        meaning = "w·log(x)" if all(is_limited) else "x²/2w"
        raise row.error("cost", f"is missing. Give a cost, a utility, or a weight w for {meaning}")
    weight = row.coefficients("weight", (), "cost")
    for i in np.flatnonzero(np.less_equal(weight, 0)).tolist():
        raise row.apart(i).error("weight", f"must be greater than 0, not {np.ravel(weight)[i]:g}")
    logarithms = [f"-_0*log({resource})" for resource, limited in zip(resources, is_limited, strict=True) if limited]
    squared = [resource for resource, limited in zip(resources, is_limited, strict=True) if not limited]
    return (weighted_template(squared) if squared else "") + "".join(logarithms), [weight]


def _used_resources(row: Row[_Agent], template: str, resources: list[str]) -> list[bool]:
    """Those that its cost or its bounds name. An agent that names none uses them all."""
    named = {*parse(template).names, *row.fields.min, *row.fields.max}
    return [resource in named or named.isdisjoint(resources) for resource in resources]


def _read_bounds(
    row: Row[_Agent], resources: list[str], uses: list[bool], limits: list[tuple[float, float]]
) -> list[tuple[float, float, float]]:
    """For each resource: the least share, the greatest, and the fallback."""
    for key, given in (("min", row.fields.min), ("max", row.fields.max), ("fallback", row.fields.fallback)):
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
        fallback = row.fields.fallback.get(resource, row.fields.fallback.get(EVERY, low) if used else 0.0)
        if not low <= fallback <= high:
            raise row.error(
                f"fallback.{resource}", f"is {fallback:g}, but must lie from {low:g} to {high:g}, as a share does"
            )
        bounds.append((low, min(high, most), fallback))
    return bounds
