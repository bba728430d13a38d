"""The placement problem: each agent is placed on one server, and the total utility is maximised."""

import functools
import itertools
import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from apportion.formulas.arrays import Floats
from apportion.formulas.cost import Cost, gradient, hessian
from apportion.inputs.entries import Entry, MaybeNames
from apportion.inputs.formulas import check_resource_name, names_in_formulas, read_formula
from apportion.inputs.limits import MAX_PAIRS
from apportion.inputs.roster import Roster
from apportion.inputs.row import Row, positions
from apportion.inputs.source import Source
from apportion.problems.problem import Problem, per_agent
from apportion.problems.share.model import ShareProblem
from apportion.protocol.text import quote, some
from apportion.servers.placement.division import Guest

_PROBES = 8  # the number of points at which a utility's cross derivatives are checked
_ROUNDING = 1e-9

Utility = tuple[str, list[float]]  # a template and its coefficients


@dataclass(frozen=True, kw_only=True, eq=False)
class PlacementProblem(Problem):
    """The servers' capacities and neighbours, and the agents' utilities."""

    kind = "placement"

    resources: list[str]
    servers: list[str]
    capacity: Floats  # a row for each server
    neighbours: list[list[int]]
    utilities: list[Utility]

    @functools.cached_property
    def guests(self) -> list[Guest]:
        with np.errstate(all="ignore"):
            return [Guest(*utility, self.resources) for utility in self.utilities]


class _Server(Entry):
    spare_columns = "capacity"

    capacity: Annotated[dict[str, Annotated[float, Field(ge=0)]], Field(min_length=1)]
    neighbours: MaybeNames | None = None


class _Agent(Entry):
    has_coefficients = True

    utility: str


def read_placement(source: Source) -> PlacementProblem:
    roster = Roster(source)
    server_rows = roster.rows("servers", _Server, names_in_formulas(source, "utility"))
    for server in server_rows:
        for resource in server.fields.capacity:
            check_resource_name(server, resource)
    resources = list(dict.fromkeys(resource for row in server_rows for resource in row.fields.capacity))
    rows = roster.rows("agents", _Agent, resources)
    utilities = [read_formula(row, "utility", resources) for row in rows]
    roster.account_for_everything()

    servers, agents = positions(server_rows), list(positions(rows))
    if len(servers) * max(len(agents), len(servers)) > MAX_PAIRS:
        cause = f"{len(agents):,} agents and {len(servers):,} servers need more than the limit of {MAX_PAIRS:,} links"
        raise source.error("servers", cause)
    capacity = np.array([[row.fields.capacity.get(resource, 0.0) for resource in resources] for row in server_rows])
    with np.errstate(all="ignore"):
        _check_concave(rows, utilities, resources, capacity.max(axis=0))
        for row, utility in zip(rows, utilities, strict=True):
            _check_fits(row, Cost(utility[0], resources, [utility[1]]), resources, server_rows, capacity)
    return PlacementProblem(
        agents=agents,
        join=np.zeros(len(agents)),
        leave=np.full(len(agents), math.inf),
        resources=resources,
        servers=list(servers),
        capacity=per_agent(server_rows, list(capacity)),
        neighbours=_read_neighbours(source, server_rows, servers),
        utilities=[utility for row, utility in zip(rows, utilities, strict=True) for _ in row.names],
    )


def _read_neighbours(source: Source, rows: list[Row[_Server]], servers: dict[str, int]) -> list[list[int]]:
    """Returns each server's neighbours. A link goes both ways, whichever end lists it."""
    import networkx  # slow to load, and most problems have no graph

    graph = networkx.empty_graph(len(servers))
    for row in rows:
        listed = range(len(servers)) if row.fields.neighbours is None else row.servers("neighbours", servers)
        graph.add_edges_from((servers[name], other) for name in row.names for other in listed if other != servers[name])
    largest, *others = sorted(networkx.connected_components(graph), key=len, reverse=True)
    if others:
        names = list(servers)
        apart = some(names[server] for server in sorted(set[int]().union(*others)))
        cause = f"the graph is disconnected: no chain of neighbours links {apart} to {quote(names[min(largest)])}"
        raise source.error("servers.*.neighbours", cause)
    return [sorted(graph[server]) for server in range(len(servers))]


def _check_concave(rows: list[Row[_Agent]], utilities: list[Utility], resources: list[str], most: Floats) -> None:
    """Raises `InputError` unless every utility is concave, by checking its negative as a convex cost."""
    negated = ShareProblem.of_formulas(resources, most, [(f"-({text})", values) for text, values in utilities])
    if flaw := negated.first_flaw(np.arange(len(rows))):
        row, what = rows[flaw.position], flaw.what.replace("convex", "concave")
        place = flaw.place(resources, negated.uses[flaw.position])
        raise row.error("utility", f"the utility of {quote(row.names[0])} {what} near {place}")


def _check_fits(
    row: Row[_Agent], utility: Cost, resources: list[str], server_rows: list[Row[_Server]], capacity: Floats
) -> None:
    whose = f"the utility of {quote(row.names[0])}"
    if not any(map(utility.names, resources)):
        raise row.error("utility", f"{whose} names no resource. The resources are {some(resources)}")
    if utility.has_kinks:
        raise row.error("utility", f"{whose} has a max of a resource, which is allowed only in a share problem")
    if not utility.separable:  # judged by its form, but one such as log(x * y) is separable all the same
        points = np.random.default_rng(0).random((_PROBES, len(resources))) * capacity.max(axis=0)
        crosses = np.abs(hessian(utility, points) * points[:, :, None] * points[:, None, :]).max(axis=0)
        scale = np.abs(gradient(utility, points) * points).max()
        for j, k in itertools.combinations(range(len(resources)), 2):
            if crosses[j, k] > _ROUNDING * scale:
                cause = f"it ties {resources[j]} to {resources[k]}. Write a sum with a term for each resource"
                raise row.error("utility", f"{whose} is not separable: {cause}")
    if (undefined := ~np.isfinite(utility.derivative(capacity))).any():
        server = int(undefined.argmax())
        lacking = [name for name, amount in zip(resources, capacity[server], strict=True) if not amount]
        reason = f", which has no {some(lacking)}" if lacking else ""
        raise row.error("utility", f"{whose} is not finite on {quote(server_rows[server].names[0])}{reason}")
