"""Reads a share problem from a scenario file, and refuses one that has no solution."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from apportion.inputs.formulas import names_in_formulas
from apportion.inputs.limits import MAX_COEFFICIENTS, MAX_SHARES
from apportion.inputs.roster import Roster
from apportion.inputs.source import Source
from apportion.problems.problem import per_agent, read_agents
from apportion.problems.share.model import Costs, ShareProblem, tabulate_costs
from apportion.protocol.text import quote

from .agents import (
    OWN_PARAMETERS,
    ShareAgent,
    check_resource_names,
    formula_key,
    read_bounds,
    read_corners,
    read_cost,
    read_own_parameters,
    used_resources,
)
from .feasibility import check_bounds_fit
from .needs import needed_resources, read_needs, with_limits
from .servers import Servers, ShareServer

_SHAPES = {"cost": "convex", "utility": "concave"}


def read_share(source: Source, *, least: float, most: float, per_agent_keys: Collection[str]) -> ShareProblem:
    """Reads and checks a share problem.

    `least` and `most` are the algorithm's own bounds on a share, in units of each resource. `per_agent_keys` names the
    parameters that each agent may set for itself.
    """
    roster = Roster(source)
    spellings = [*names_in_formulas(source, "cost"), *names_in_formulas(source, "utility")]
    servers = Servers(source, roster.rows("servers", ShareServer, spellings))
    resources, round_seconds = servers.resources, source.document.get("round_seconds")
    limits = [(least * unit, most * unit) for unit in servers.units]
    idle_keys = ["need", "min_on", "log_record"] * (round_seconds is None) + ["server"] * (not servers.tree.is_nested)
    has_buses = any(row.fields.buses for row in servers.rows.values())
    idle_keys += ["bus"] * (not has_buses)
    idle_keys += [key for key in OWN_PARAMETERS if key not in per_agent_keys]
    rows = roster.rows("agents", ShareAgent, resources, gathers=True, idle_keys=idle_keys)
    if (agents := sum(len(row.names) for row in rows)) * len(resources) > MAX_SHARES:
        cause = f"{agents:,} agents and {len(resources):,} resources make more than the limit of {MAX_SHARES:,} shares"
        raise source.error("agents", cause)
    for row in rows:
        check_resource_names(row, resources)
        if row.fields.bus is not None and not has_buses:
            raise row.error("bus", "applies only if a server has `buses`, and no server has them")
    tree = with_limits(source, servers.tree, resources, needed_resources(rows, resources))
    is_limited = (~tree.of_tops(tree.exact)).tolist()
    corners = [read_corners(row, resources) for row in rows]
    costs = [read_cost(*each, resources, is_limited, round_seconds or 1.0) for each in zip(rows, corners, strict=True)]
    if any(corners) and agents * (widest := max(len(values) for _, values in costs)) > MAX_COEFFICIENTS:
        cause = f"{agents:,} agents with up to {widest:,} coefficients make more than the limit of {MAX_COEFFICIENTS:,}"
        raise source.error("agents", f"{cause}. Give fewer points")
    uses = [used_resources(row, template, resources) for row, (template, _) in zip(rows, costs, strict=True)]
    bounds = np.array([read_bounds(*each, resources, limits) for each in zip(rows, corners, uses, strict=True)])
    homes = [servers.homes(row, used) for row, used in zip(rows, uses, strict=True)]
    roster.account_for_everything()

    copies = np.array([len(row.names) for row in rows])
    low = per_agent(rows, list(bounds[:, :, 0]))
    home = per_agent(rows, homes) if tree.is_nested else np.broadcast_to(tree.top_of, low.shape)
    unit_name = servers.unit_name(source, has_needs=any(row.fields.need for row in rows))
    problem = ShareProblem(
        **read_agents(rows),
        resources=resources,
        unit=np.array(servers.units),
        tree=replace(tree, home=home),
        fan_in=source.document.get("fan_in"),
        masked=bool(source.document.get("masked")),
        **tabulate_costs(costs, copies),
        has_utilities=any(row.fields.cost is None and (row.fields.utility or any(is_limited)) for row in rows),
        uses=per_agent(rows, uses),
        low=low,
        high=per_agent(rows, list(bounds[:, :, 1])),
        fallback=per_agent(rows, list(bounds[:, :, 2])) if any(row.fields.fallback for row in rows) else low,
        own_parameters=read_own_parameters(rows, resources),
        needs=read_needs(source, rows, resources, uses, bounds, unit_name),
    )
    hint = ". Where a cost is given as points, min and max are by default the first and the last" * any(corners)
    check_bounds_fit(problem, lambda server, key, cause: servers.rows[server.name].error(key, cause + hint), most)
    firsts = np.cumsum(copies) - copies
    if (every := Costs(problem, firsts)).kinked and not every.separable:
        cause = "a cost that is given as points" if corners[every.kinked[0]] else "max"
        cause += " needs every agent's cost to be a sum with a term for each resource, and some cost ties two together"
        raise (row := rows[every.kinked[0]]).error(formula_key(row), cause)
    # False for an agent that is only a copy made by `count`.
    is_own = per_agent(rows, [bool(row.alike) for row in rows])
    is_own[firsts] = True
    if flaw := problem.first_flaw(distinct := np.flatnonzero(is_own)):
        agent = int(distinct[flaw.position])
        position = int(np.searchsorted(firsts, agent, side="right")) - 1
        key, place = formula_key(rows[position]), flaw.place(problem.resources, problem.uses[agent])
        what, wanted = (text.replace("convex", _SHAPES[key]) for text in (flaw.what, flaw.wanted))
        advice = f"Change the formula, or set min and max to where it is {wanted}"
        cause = f"the {key} of {quote(problem.agents[agent])} {what} near {place}. {advice}"
        raise rows[position].apart(agent - int(firsts[position])).error(key, cause)
    if server := servers.with_sums:
        from apportion.problems.share.sums.reading import read_sums  # imported here because scipy is slow to load

        return replace(problem, sums=read_sums(source, problem, server, rows))
    return problem
