"""What the flow algorithms have in common: first-come servers that add up each job's wait, and no control unit."""

import itertools
from abc import abstractmethod
from typing import Any

import numpy as np

from apportion.formulas.arrays import Indices
from apportion.inputs.source import Source
from apportion.problems.algorithm import SAMPLES, Algorithm, AuditCase, Conditions, PlannedRole, RoleSpec
from apportion.problems.flow.model import FlowProblem, read_flow
from apportion.protocol.messages.contract import AllowedMessage, Kind
from apportion.protocol.messages.flow import Delay, Job
from apportion.servers.flow.queue import Queue


class FlowAlgorithm(Algorithm[FlowProblem]):
    contract = frozenset(
        {
            AllowedMessage(Kind.AGENT, Job, Kind.SERVER),
            AllowedMessage(Kind.SERVER, Job, Kind.SERVER),
            AllowedMessage(Kind.SERVER, Delay, Kind.AGENT),
        }
    )
    problem = FlowProblem
    length_key = "duration"
    default_length = 200.0
    audit_case = AuditCase("tandem", None, {"duration": 80})

    @abstractmethod
    def agent(
        self, problem: FlowProblem, agent: int, parameters: dict[str, Any], conditions: Conditions
    ) -> RoleSpec: ...

    def read_problem(self, source: Source) -> FlowProblem:
        return read_flow(source)

    def messages_per_unit(self, problem: FlowProblem, parameters: dict[str, Any]) -> float:
        # Each visit is a job and at most one delay. Timers make these dearer than a round's messages.
        return 4 * float(problem.used_rates.sum())

    def telling_lateness(self, problem: FlowProblem) -> float:
        """A tenth of the time in which the queues would run dry."""
        rates = problem.used_rates
        return 0.1 * float((problem.queue_limit.sum() + len(rates)) / rates.sum())

    def plan_roles(
        self, problem: FlowProblem, parameters: dict[str, Any], conditions: Conditions, packs: list[Indices]
    ) -> list[PlannedRole]:
        shared = {"seed": conditions.seed, "sample_every": conditions.length / SAMPLES}
        hops = sorted({hop for route in problem.routes for hop in itertools.pairwise(route) if hop[0] != hop[1]})
        expected: list[dict[str, list[list[str]]]] = [{} for _ in problem.servers]
        for name, servers in zip(problem.agents, problem.routes, strict=True):
            way = [name, *(problem.servers[server] for server in servers)]
            for hop, server in enumerate(servers):
                expected[server].setdefault(name, []).append([way[hop], *way[hop + 2 :]])
        roles = []
        for server, name in enumerate(problem.servers):
            settings = shared | {
                "name": name,
                "until": conditions.length,
                "rate": float(problem.rates[server]),
                "exponential": problem.exponential[server],
                "expected": expected[server],
            }
            calls = {problem.servers[to]: Kind.SERVER for sender, to in hops if sender == server}
            roles.append(PlannedRole(self.config(name, Kind.SERVER, Queue, settings, calls=calls)))
        for agent, name in enumerate(problem.agents):
            route = [problem.servers[server] for server in problem.routes[agent]]
            role, own = self.agent(problem, agent, parameters, conditions)
            settings = shared | {
                "name": name,
                "join": float(problem.join[agent]),
                "until": float(min(problem.leave[agent], conditions.length)),
                "route": route,
                "queue_limit": float(problem.queue_limit[agent]),
            }
            calls = dict.fromkeys((route[0], route[-1]), Kind.SERVER)
            roles.append(
                PlannedRole(self.config(name, Kind.AGENT, role, settings | own, calls=calls), np.array([agent]))
            )
        return roles
