"""Computes the settings of each role in a run of a share algorithm, with or without a control unit."""

from typing import Any

import numpy as np

from apportion.formulas.arrays import Indices
from apportion.problems.algorithm import PlannedRole
from apportion.problems.conditions import Conditions
from apportion.problems.plugin_checks import completed
from apportion.problems.share.model import ShareProblem
from apportion.problems.share.tracing import last_rounds, sample_every, totals_every, trace_every
from apportion.protocol.messages.contract import Kind
from apportion.protocol.roles.config import RoleSpec
from apportion.protocol.roles.draws import random_key

from .base import RoundAlgorithm


class ShareSettings:
    """Computes the settings of each role, which handles the timing of rounds, and of the rule that it holds."""

    def __init__(
        self,
        algorithm: RoundAlgorithm,
        problem: ShareProblem,
        parameters: dict[str, Any],
        conditions: Conditions,
        together: list[Indices],
    ) -> None:
        """`together` has one entry for each role that runs agents, with the indices of those agents."""
        self._algorithm, self._problem, self._parameters, self._conditions = algorithm, problem, parameters, conditions
        self._rounds = rounds = int(conditions.length)
        self.turns = {"rounds": rounds, "sample_every": sample_every(problem, rounds)}
        self.patience = conditions.clock.patience(conditions.patience_seconds)
        own_keys = problem.own_parameters.keys() & algorithm.per_agent_keys
        self._by_agent = {key: problem.by_agent(key, parameters) for key in sorted(own_keys)}
        self._is_signed = problem.low.min(axis=0) < 0
        self._tracing = {
            "totals_every": totals_every(problem, together, rounds),
            "every": trace_every(problem, rounds),
            "of_average": algorithm.promises_average,
        }
        if algorithm.promises_average:
            self._tracing["last_rounds"] = last_rounds(problem)
        if problem.needs:  # every agent has a role of its own, so its totals are its shares
            self._tracing |= {"totals_every": 1, "every": 0, "changes_only": True}
        elif not algorithm.is_metered:  # no server sees the shares, so the observer needs every change of them
            self._tracing |= {"totals_every": 1, "every": 1, "changes_only": True}

    def parameters(self, server: str | None = None) -> dict[str, Any]:
        """Returns the parameters, with each table by resource turned into a list.

        If `server` is given, the lists cover only that server's resources.
        """
        every = self._problem.resources
        names = every if server is None else [every[j] for j in self._resources_of(server)]
        return {
            key: [value[name] for name in names] if isinstance(value, dict) and list(value) == every else value
            for key, value in self._parameters.items()
        }

    def rule(self, spec: RoleSpec, name: str, own: dict[str, Any], server: str | None = None) -> RoleSpec:
        conditions = self._conditions
        common = {
            "seed": conditions.seed,
            "rounds": self._rounds,
            "random_key": random_key(conditions.seed, name),
            "silence_means_zero": conditions.clock.has_deadlines,
        }
        return completed(spec, self.parameters(server), common | own)

    def servers_of(self, agent: int) -> dict[str, list[int]]:
        """Returns the servers that meter what this agent uses, each with the indices of its resources."""
        tree, uses = self._problem.wiring, self._problem.uses[agent]
        servers = [tree.servers[position] for position in dict.fromkeys(tree.home[agent].tolist())]
        return {server.name: server.resources for server in servers if uses[server.resources].any()}

    def agent(self, agents: Indices, role: RoleSpec, rule: RoleSpec, own: dict[str, Any], **links: Any) -> PlannedRole:
        """Plans the role that runs these agents. `own` has values for the rule besides the agents' costs and bounds."""
        problem, first = self._problem, int(agents[0])
        name, join = problem.agents[first], int(problem.join[first])
        own = own | {
            "names": [problem.agents[agent] for agent in agents.tolist()],
            "resources": problem.resources,
            "unit_sizes": problem.unit.tolist(),
            "formula": problem.templates[problem.template[first]],
            "coefficients": problem.own_coefficients(agents),
            "minimum": problem.low[agents],
            "maximum": problem.high[agents],
            "join": join,
        }
        if problem.sums:
            own["weights"] = problem.sums.weights[problem.sums.bounded][:, agents]
        leave = int(min(problem.leave[first], self._rounds + 1))
        settings = {"servers": self.servers_of(first), "join": join, "leave": leave, "tracing": self._tracing}
        if (needs := problem.needs) and needs.amounts[first].any():
            settings["need"] = {
                "amounts": (needs.amounts[first] / needs.round_hours).tolist(),
                "min_on": needs.min_on[first].tolist(),
                "uses": problem.uses[first].tolist(),
            }
        spec = RoleSpec(role.role, {**self.turns, **settings, **role.settings})
        rule = self.rule(rule, name, own)
        by_agent = {key: table[agents] for key, table in self._by_agent.items() if key in rule.settings}
        rule = RoleSpec(rule.role, {**rule.settings, **by_agent})
        planned = self._algorithm.planned(name, Kind.AGENT, spec, agents, rule=rule, **links)
        return self.with_room_for_sums(planned)

    def with_room_for_sums(self, planned: PlannedRole) -> PlannedRole:
        """Raises the role's limit on message size, as a message may carry the index and price of every weighted sum."""
        planned.config.largest_message_bytes += 16 * len(self._problem.sums.bounded) if self._problem.sums else 0
        return planned

    def server(self, name: str, role: RoleSpec, rule: RoleSpec, agents: list[PlannedRole], **links: Any) -> PlannedRole:
        """Plans one server. `agents` are the roles that may call it, including relays."""
        tree = self._problem.wiring
        server = tree.servers[position := tree.positions[name]]
        resources = server.resources
        callers = {agent.config.name: len(agent.agents) or 1 for agent in agents if name in agent.config.calls}
        settings = {
            "agents": callers,
            "signed": self._is_signed[resources].any().item(),
            "patience": self.patience * tree.heights[position],  # a relay may first have to give up on an agent
            "totals_every": self._tracing["totals_every"],
        }
        if len(server.changes_at) > 1:
            settings["schedule"] = server.schedule
        if relays := [caller for caller in callers if caller in tree.positions]:
            settings["relays"] = relays
        own: dict[str, Any] = {
            "capacity": server.amounts[0, resources].tolist(),
            "limited": np.flatnonzero(~server.exact[resources]).tolist(),
        }
        if sums := self._problem.sums:
            own["weights"] = sums.weights[sums.bounded]
            own["low"], own["high"] = ((bound - sums.offset)[sums.bounded] for bound in (sums.low, sums.high))
            own["columns"] = {agent.config.name: agent.agents.tolist() for agent in agents}
        rule = self.rule(rule, name, own, server=name)
        spec = RoleSpec(role.role, {**self.turns, **settings, **role.settings})
        planned = self._algorithm.planned(name, Kind.SERVER, spec, rule=rule, **links)
        planned.config.largest_message_bytes += 8 * len(resources) * max(callers.values(), default=0)
        return self.with_room_for_sums(planned)

    def _resources_of(self, server: str) -> list[int]:
        tree = self._problem.wiring
        return tree.servers[tree.positions[server]].resources
