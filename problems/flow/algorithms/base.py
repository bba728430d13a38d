"""The base class of the flow algorithms.

Servers serve jobs in order of arrival and add up how long each job waited. There is no control unit.
"""

import itertools
from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np

from apportion.agents.flow.flow_agent import FlowAgent
from apportion.formulas.arrays import Indices
from apportion.inputs.source import Source
from apportion.problems.algorithm import Algorithm, AuditCase, PlannedRole
from apportion.problems.conditions import Conditions
from apportion.problems.flow.model import FlowProblem, read_flow
from apportion.problems.parameters import Parameters
from apportion.problems.plugin_checks import ask, completed
from apportion.protocol.messages.contract import AllowedMessage, Kind
from apportion.protocol.messages.flow import Delay, Job
from apportion.protocol.roles.config import RoleSpec
from apportion.servers.flow.queue import Queue

_HEADROOM = 1.2  # the ratio in Dalalah's experiment, which has M = 60 for servers of rate 50


class FlowAlgorithm(Algorithm[FlowProblem]):
    """The base class of an algorithm for the flow problem.

    A subclass needs a `name` and the method `agent`. It may also override `server`.
    """

    base_contract = frozenset(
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

    needs_max_rate: ClassVar[bool] = False  # if True, an agent with no `max_rate` gets one, as common knowledge

    @abstractmethod
    def agent(self, parameters: dict[str, Any]) -> RoleSpec:
        """Returns the class and settings of every agent, given the run's `parameters` by name.

        The class must be a subclass of `FlowAgent`.
        """

    def server(self, parameters: dict[str, Any]) -> RoleSpec:
        """Returns the class and settings of every server, given the run's `parameters` by name.

        The class must be `Queue`, which is the default, or a subclass of it.
        """
        return RoleSpec(Queue)

    def read_parameters(self, source: Source, problem: FlowProblem) -> Parameters:
        parameters = super().read_parameters(source, problem)
        if derived := self._derived_max_rates(problem):
            parameters.common_knowledge["max_rate"] = derived
        return parameters

    def read_problem(self, source: Source) -> FlowProblem:
        return read_flow(source)

    def messages_per_unit(self, problem: FlowProblem, parameters: dict[str, Any]) -> float:
        # Each visit to a server takes one `Job` and at most one `Delay`. They count double, because their timers make
        # them more expensive than the messages of a round.
        return 4 * float(problem.used_rates.sum())

    def telling_lateness(self, problem: FlowProblem) -> float:
        """Returns a tenth of the time that the queues would take to empty."""
        rates = problem.used_rates
        return 0.1 * float((problem.queue_limit.sum() + len(rates)) / rates.sum())

    def plan_roles(
        self, problem: FlowProblem, parameters: dict[str, Any], conditions: Conditions, packs: list[Indices]
    ) -> list[PlannedRole]:
        hops = sorted({hop for route in problem.routes for hop in itertools.pairwise(route) if hop[0] != hop[1]})
        expected: list[dict[str, list[list[str]]]] = [{} for _ in problem.servers]
        for name, servers in zip(problem.agents, problem.routes, strict=True):
            way = [name, *(problem.servers[server] for server in servers)]
            for hop, server in enumerate(servers):
                expected[server].setdefault(name, []).append([way[hop], *way[hop + 2 :]])
        roles, spec = [], ask(self.server, Queue, parameters)
        for server, name in enumerate(problem.servers):
            own = conditions.timed_settings | {
                "name": name,
                "rate": float(problem.rates[server]),
                "exponential": problem.exponential[server],
                "expected": expected[server],
            }
            calls = {problem.servers[to]: Kind.SERVER for sender, to in hops if sender == server}
            roles.append(self.planned(name, Kind.SERVER, completed(spec, parameters, own), calls=calls))
        spec, derived = ask(self.agent, FlowAgent, parameters), self._derived_max_rates(problem)
        for agent, name in enumerate(problem.agents):
            route = [problem.servers[server] for server in problem.routes[agent]]
            own = conditions.timed_settings | {
                "name": name,
                "join": float(problem.join[agent]),
                "until": float(min(problem.leave[agent], conditions.length)),
                "duration": conditions.length,
                "route": route,
                "queue_limit": float(problem.queue_limit[agent]),
                "max_rate": derived.get(name, float(problem.max_rate[agent])),
            }
            calls = dict.fromkeys((route[0], route[-1]), Kind.SERVER)
            roles.append(self.planned(name, Kind.AGENT, completed(spec, parameters, own), [agent], calls=calls))
        return roles

    def _derived_max_rates(self, problem: FlowProblem) -> dict[str, float]:
        """Returns a `max_rate` for each agent that needs one and has none.

        It is above the rate of the slowest server on the agent's route, so it does not change the optimum.
        """
        lacking = np.flatnonzero(np.isinf(problem.max_rate)).tolist() if self.needs_max_rate else []
        return {problem.agents[a]: _HEADROOM * float(problem.rates[problem.routes[a]].min()) for a in lacking}
