"""The share problem: minimise total cost, with the shares beneath each server within its limit or at its capacity."""

import functools
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from apportion.formulas.arrays import Floats, Indices, Mask
from apportion.formulas.columns import Column
from apportion.formulas.convexity import Flaw, find_flaw
from apportion.formulas.cost import Cost
from apportion.formulas.points import CURVE
from apportion.problems.problem import Problem
from apportion.problems.share.weighted_sums import WeightedSums

from .tree import TOP, Server, Tree


@dataclass(frozen=True, kw_only=True, eq=False)
class Needs:
    """The total amounts that agents need before they leave. Each array is indexed by agent and resource."""

    amounts: Floats  # in units times hours; 0 where an agent has no need
    min_on: Floats  # the least share that an agent can take, other than 0
    round_seconds: float
    starts_at_seconds: float | None  # after midnight, if the scenario gives a time of day
    unit_name: str | None = None  # the unit of a share, such as "kW", if the scenario names it
    log_records: dict[str, str] = field(default_factory=dict)  # by the name of each agent that gives one

    @property
    def round_hours(self) -> float:
        return self.round_seconds / 3600


@dataclass(frozen=True, kw_only=True, eq=False)
class ShareProblem(Problem):
    """The resources with their servers, and the agents' costs and bounds."""

    kind = "share"
    own_keys = ("fan_in", "masked", "round_seconds", "time_of_day")

    resources: list[str]
    unit: Floats  # each resource's unit size, for an algorithm that takes whole units
    tree: Tree
    fan_in: int | None = None
    masked: bool = False
    templates: list[str]  # the distinct cost formulas, with placeholders for their coefficients
    template: Indices  # each agent's index into `templates`
    coefficients: Floats  # a row for each agent, padded on the right with NaN
    has_utilities: bool = False  # whether some cost is a negated utility
    uses: Mask  # an agent's bounds are both 0 for a resource that it does not use
    low: Floats
    high: Floats  # may be infinite
    fallback: Floats
    own_parameters: dict[str, Floats] = field(default_factory=dict)  # NaN where an agent has none of its own
    needs: Needs | None = None  # if given, the objective is the most delivery instead of the least cost
    sums: WeightedSums | None = None  # only in a problem with one resource and one server

    @classmethod
    def of_formulas(cls, resources: list[str], capacity: Floats, costs: list[tuple[str, list[float]]]) -> Self:
        """Builds a problem with one server, and an agent for each pair of a template and its coefficients.

        Every agent may take any amount of every resource.
        """
        agents, shape = len(costs), (len(costs), len(resources))
        server = Server(
            name="",
            parent=TOP,
            resources=list(range(len(resources))),
            exact=np.ones(len(resources), dtype=np.bool_),
            changes_at=np.zeros(1),
            amounts=capacity[None],
        )
        return cls(
            agents=[""] * agents,
            join=np.zeros(agents),
            leave=np.full(agents, np.inf),
            resources=resources,
            unit=np.ones_like(capacity),
            tree=Tree([server], np.zeros(shape, dtype=np.intp)),
            **tabulate_costs(costs, np.ones(agents, dtype=np.intp)),
            uses=np.ones(shape, dtype=np.bool_),
            low=np.zeros(shape),
            high=np.full(shape, np.inf),
            fallback=np.zeros(shape),
        )

    @functools.cached_property
    def servers(self) -> dict[str, list[int]]:
        """The top servers, each with its resources."""
        return {server.name: server.resources for server in self.tree.servers if server.parent == TOP}

    @functools.cached_property
    def capacity(self) -> Floats:
        """The capacity or the limit of each resource's top server, or the greatest in its schedule."""
        return self.tree.of_tops(np.array([server.amounts.max(axis=0) for server in self.tree.servers]))

    @functools.cached_property
    def wiring(self) -> Tree:
        """The tree of servers as it runs, including any relays that `fan_in` inserts."""
        if self.fan_in is None:
            return self.tree
        return self.tree.with_relays(self.fan_in, self.uses, {*self.agents, *self.tree.positions})

    @property
    def relays(self) -> list[str]:
        return [server.name for server in self.wiring.servers if server.is_relay]

    @functools.cached_property
    def partners(self) -> dict[str, str]:
        """The name of each top server's partner process. It is empty unless demands are masked."""
        taken, partners = {*self.agents, *self.tree.positions} if self.masked else set(), {}
        for server in self.servers if self.masked else ():
            name = f"{server}-partner"
            while name in taken:
                name += "'"
            partners[server] = name
            taken.add(name)
        return partners

    @property
    def added_servers(self) -> list[str]:
        return [*self.relays, *self.partners.values()]

    def by_agent(self, key: str, parameters: dict[str, Any]) -> Floats:
        """Returns a parameter by agent and resource: the agent's own value if it has one, or else the scenario's."""
        own = self.own_parameters.get(key, np.full(self.low.shape, np.nan))
        return np.where(np.isnan(own), [parameters[key][resource] for resource in self.resources], own)

    @functools.cached_property
    def busiest(self) -> Indices:
        """The agents that are present in the round with the most agents."""
        rounds, when = np.unique(np.concatenate([self.join, self.leave]), return_inverse=True)
        at = rounds[np.cumsum(np.bincount(when, np.repeat([1, -1], len(self.agents)))).argmax()]
        return np.flatnonzero((self.join <= at) & (at < self.leave))

    @property
    def most_present(self) -> int:
        return len(self.busiest)

    def moves_by(self, round_number: int) -> bool:
        """Returns whether any agent joins late, or whether an agent leaves or a limit changes by that round."""
        changes = [self.leave.min(), *self.tree.changes_at[:1]]
        return bool((self.join > 0).any() or min(changes) <= round_number)

    def at(self, round_number: float) -> Self:
        """Returns the problem with the capacities and limits of that round held constant."""
        return replace(self, tree=self.tree.at(round_number)) if self.tree.changes_at else self

    def faced_prices(self, prices: Floats, sum_prices: Floats, agents: Indices | slice = slice(None)) -> Floats:
        """Returns the price that each agent faces for each resource, given the prices of servers and weighted sums."""
        if self.sums is None:
            return self.tree.of_homes(prices, agents)
        return self.sums.faced(float(prices[0, 0]), sum_prices)[agents, None]

    def own_coefficients(self, agents: Indices) -> Floats:
        """Returns the coefficients of these agents without padding. The agents must share one template."""
        return self.coefficients[agents][:, ~np.isnan(self.coefficients[agents[0]])]

    def cost_of(self, agents: Indices) -> Cost:
        """Returns one `Cost` for these agents, which must share one template."""
        template = self.templates[self.template[agents[0]]]
        if CURVE.search(template):  # a curve has too many coefficients to copy for each repeat of an agent
            distinct, rows = np.unique(agents, return_inverse=True)
            return Cost(template, self.resources, self.own_coefficients(distinct), rows)
        return Cost(template, self.resources, self.own_coefficients(agents))

    @functools.cached_property
    def most(self) -> Floats:
        """For each resource, the most that one agent could hold. Negative lower bounds add to the capacity."""
        most: Floats = self.capacity - np.minimum(self.low, 0).sum(axis=0)
        return most

    @functools.cached_property
    def reach(self) -> Floats:
        """The upper bounds `high`, capped at `most` so that they are finite."""
        return np.minimum(self.high, np.maximum(self.most, self.low))

    def first_flaw(self, agents: Indices) -> Flaw | None:
        return find_flaw(functools.partial(Costs, self), agents, self.low, self.reach)


class Costs:
    """The costs of any set of agents, whatever their formulas. Only the launcher ever holds one."""

    def __init__(self, problem: ShareProblem, agents: Indices) -> None:
        self._parts = [(rows, problem.cost_of(agents[rows])) for rows in groups(problem.template[agents])]
        self.separable = all(cost.separable for _, cost in self._parts)
        # One agent for each kinked template.
        self.kinked = [int(rows[0]) for rows, cost in self._parts if cost.has_kinks]

    def derivative(self, shares: Floats, *resources: int) -> Floats:
        if len(self._parts) == 1:
            return self._parts[0][1].derivative(shares, *resources)
        result = np.empty(len(shares))
        for rows, cost in self._parts:
            result[rows] = cost.derivative(shares[rows], *resources)
        return result


def tabulate_costs(costs: list[tuple[str, list[Column]]], copies: Indices) -> dict[str, Any]:
    """Returns the fields of `ShareProblem` that hold its costs. `copies` is the number of agents for each cost."""
    templates = {template: index for index, template in enumerate(dict.fromkeys(template for template, _ in costs))}
    coefficients = np.full((copies.sum(), max(len(values) for _, values in costs)), np.nan)
    for (_, values), end, count in zip(costs, np.cumsum(copies).tolist(), copies.tolist(), strict=True):
        for position, column in enumerate(values):
            coefficients[end - count : end, position] = column
    return {
        "templates": list(templates),
        "template": np.repeat([templates[template] for template, _ in costs], copies),
        "coefficients": coefficients,
    }


def even_shares(low: Floats, high: Floats, capacity: Floats) -> Floats:
    """Returns the even split, in which every agent is the same fraction of the way from `low` to `high`.

    The shares add up to the capacity if the bounds allow that.
    """
    room = (high - low).sum(axis=0)
    part = np.divide(capacity - low.sum(axis=0), room, out=np.zeros_like(room), where=room > 0)
    shares: Floats = low + np.clip(part, 0, 1) * (high - low)
    return shares


def groups(*keys: Floats | Indices | Mask) -> list[Indices]:
    """Groups the indices at which all the keys are equal. Each group is in ascending order."""
    if not len(keys[0]):
        return []
    order = np.lexsort(keys)
    changes = np.logical_or.reduce([key[order][1:] != key[order][:-1] for key in keys])
    return sorted(np.split(order, np.flatnonzero(changes) + 1), key=lambda group: int(group[0]))
