"""The share problem: the least total cost, with each resource's shares summing to its capacity."""

import functools
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from apportion.formulas.arrays import Floats, Indices, Mask
from apportion.formulas.columns import Column
from apportion.formulas.convexity import Flaw, find_flaw
from apportion.formulas.cost import Cost
from apportion.problems.problem import Problem


@dataclass(frozen=True, kw_only=True, eq=False)
class ShareProblem(Problem):
    """The resources with their servers, and the agents' costs and bounds."""

    kind = "share"

    resources: list[str]
    capacity: Floats
    unit: Floats  # the size of one, for an algorithm that takes whole units
    servers: dict[str, list[int]]  # the resources that each one owns
    templates: list[str]  # the distinct shapes of cost
    template: Indices  # each agent's
    coefficients: Floats  # padded on the right with NaN
    uses: Mask  # an agent's bounds are both 0 for a resource that it does not use
    low: Floats
    high: Floats  # may be infinite

    @classmethod
    def of_formulas(cls, resources: list[str], capacity: Floats, costs: list[tuple[str, list[float]]]) -> Self:
        """With an agent for each template and its coefficients, which may take any part of every resource."""
        agents, shape = len(costs), (len(costs), len(resources))
        return cls(
            agents=[""] * agents,
            join=np.zeros(agents),
            leave=np.full(agents, np.inf),
            resources=resources,
            capacity=capacity,
            unit=np.ones_like(capacity),
            servers={},
            **tabulate_costs(costs, np.ones(agents, dtype=np.intp)),
            uses=np.ones(shape, dtype=np.bool_),
            low=np.zeros(shape),
            high=np.full(shape, np.inf),
        )

    def own_coefficients(self, agents: Indices) -> Floats:
        """For agents that share a template."""
        return self.coefficients[agents][:, ~np.isnan(self.coefficients[agents[0]])]

    def cost_of(self, agents: Indices) -> Cost:
        """Likewise."""
        return Cost(self.templates[self.template[agents[0]]], self.resources, self.own_coefficients(agents))

    @functools.cached_property
    def most(self) -> Floats:
        """For each resource, the most that one agent could hold. Agents that go below zero add to the capacity."""
        most: Floats = self.capacity - np.minimum(self.low, 0).sum(axis=0)
        return most

    @functools.cached_property
    def reach(self) -> Floats:
        """`high`, made finite."""
        return np.minimum(self.high, np.maximum(self.most, self.low))

    def first_flaw(self, agents: Indices) -> Flaw | None:
        return find_flaw(functools.partial(Costs, self), agents, self.low, self.reach)


class Costs:
    """The costs of any set of agents, whatever their formulas. Only the launcher ever holds one."""

    def __init__(self, problem: ShareProblem, agents: Indices) -> None:
        self._parts = [(rows, problem.cost_of(agents[rows])) for rows in groups(problem.template[agents])]
        self.separable = all(cost.separable for _, cost in self._parts)
        self.kinked = [int(rows[0]) for rows, cost in self._parts if cost.has_kinks]  # one of each such template

    def derivative(self, shares: Floats, *resources: int) -> Floats:
        if len(self._parts) == 1:
            return self._parts[0][1].derivative(shares, *resources)
        result = np.empty(len(shares))
        for rows, cost in self._parts:
            result[rows] = cost.derivative(shares[rows], *resources)
        return result


def tabulate_costs(costs: list[tuple[str, list[Column]]], copies: Indices) -> dict[str, Any]:
    """The fields of `ShareProblem` that hold its costs."""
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
    """Everyone goes the same part of the way from `low` to `high`, so as to meet the capacity if the bounds allow."""
    room = (high - low).sum(axis=0)
    part = np.divide(capacity - low.sum(axis=0), room, out=np.zeros_like(room), where=room > 0)
    shares: Floats = low + np.clip(part, 0, 1) * (high - low)
    return shares


def groups(*keys: Floats | Indices | Mask) -> list[Indices]:
    """The positions that agree in every key, group by group, each in rising order."""
    if not len(keys[0]):
        return []
    order = np.lexsort(keys)
    changes = np.logical_or.reduce([key[order][1:] != key[order][:-1] for key in keys])
    return sorted(np.split(order, np.flatnonzero(changes) + 1), key=lambda group: int(group[0]))
