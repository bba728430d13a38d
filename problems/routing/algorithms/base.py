"""The base class of the routing algorithms. A control unit knows every queue, and decides where each job goes."""

from abc import abstractmethod
from typing import Any

from apportion.agents.routing.job_source import JobSource
from apportion.control_unit.routing.router import Router
from apportion.formulas.arrays import Indices
from apportion.inputs.errors import InputError
from apportion.inputs.source import Source
from apportion.problems.algorithm import Algorithm, AuditCase, PlannedRole
from apportion.problems.conditions import Conditions
from apportion.problems.parameters import Parameters, given_values
from apportion.problems.plugin_checks import ask, completed
from apportion.problems.routing.model import RoutingProblem
from apportion.problems.routing.reading import GOALS, PROBLEM_PARAMETERS, read_routing
from apportion.protocol.messages.contract import CONTROL_UNIT, AllowedMessage, Kind
from apportion.protocol.messages.queueing import Arrival
from apportion.protocol.messages.routing import Dispatch, QueueState, Request, Route
from apportion.protocol.roles.config import RoleSpec
from apportion.servers.routing.common_buffer import CommonBuffer
from apportion.servers.routing.station import Station

_TIMEOUT_SERVICES = 3  # a message counts as lost after this many mean service times of silence
_SLACK_SECONDS = 0.05  # the most network latency that a server compensates for
_MESSAGES_PER_EVENT = 20  # an event takes a handful; the margin lets an answer arrive early in a service time


class RoutingAlgorithm(Algorithm[RoutingProblem]):
    """The base class of an algorithm for the routing problem.

    A subclass needs a `name` and the method `control_unit`.
    """

    base_contract = frozenset(
        {
            AllowedMessage(Kind.AGENT, Request, Kind.CONTROL_UNIT),
            AllowedMessage(Kind.SERVER, Request, Kind.CONTROL_UNIT),
            AllowedMessage(Kind.SERVER, QueueState, Kind.CONTROL_UNIT),
            AllowedMessage(Kind.CONTROL_UNIT, Route, Kind.AGENT),
            AllowedMessage(Kind.CONTROL_UNIT, Route, Kind.SERVER),
            AllowedMessage(Kind.CONTROL_UNIT, Dispatch, Kind.SERVER),
            AllowedMessage(Kind.AGENT, Arrival, Kind.SERVER),
            AllowedMessage(Kind.SERVER, Arrival, Kind.SERVER),
        }
    )
    problem = RoutingProblem
    length_key = "duration"
    default_length = 6000.0
    tolerance = 0.1
    problem_parameters = PROBLEM_PARAMETERS
    alternatives = frozenset(GOALS)
    advice = "Try a higher --duration, or a lower --speed on the cluster"
    audit_case = AuditCase("parallel", 4, {"duration": 2000, "parameters.max_delay": 1.5})

    @abstractmethod
    def control_unit(self, parameters: dict[str, Any]) -> RoleSpec:
        """Returns the class and settings of the control unit, given the run's `parameters` by name.

        The class must be a subclass of `Router`. It decides which jobs are admitted, and where each job goes.
        """

    def agent(self, parameters: dict[str, Any]) -> RoleSpec:
        """Returns the class and settings of every agent, given the run's `parameters` by name.

        The default agent generates a Poisson stream of jobs, and asks the control unit about each one.
        """
        return RoleSpec(JobSource)

    def server(self, parameters: dict[str, Any]) -> RoleSpec:
        """Returns the class and settings of every server except a common buffer, given the run's `parameters` by name.

        The class must be `Station`, which is the default, or a subclass of it.
        """
        return RoleSpec(Station)

    def read_problem(self, source: Source) -> RoutingProblem:
        problem = read_routing(source, given_values(source, self.declared))
        if problem.admits_nothing:
            source.warnings.append(problem.why_nothing)
        return problem

    def read_parameters(self, source: Source, problem: RoutingProblem) -> Parameters:
        key = next(key for key, goal in GOALS.items() if goal == problem.goal)
        parameters = super().read_parameters(source, problem)
        if key == "max_delay" and key not in parameters.values:
            parameters.common_knowledge[key] = problem.given
        parameters.values = {key: problem.given} | parameters.values
        return parameters

    def messages_per_unit(self, problem: RoutingProblem, parameters: dict[str, Any]) -> float:
        offered = sum(inlet.rate for inlet in problem.network.inlets)
        stage_rates = (rate * node.stages for node in problem.network.nodes for rate in node.rates)
        # With a common buffer a server stands idle while it waits for a dispatch, so answers must come sooner still.
        return _MESSAGES_PER_EVENT * max(offered, *stage_rates) * (1 if problem.network.buffer is None else 2)

    def plan_roles(
        self, problem: RoutingProblem, parameters: dict[str, Any], conditions: Conditions, packs: list[Indices]
    ) -> list[PlannedRole]:
        if problem.best.policy is None:
            raise InputError(problem.why_nothing + ", and there is nothing to run")
        nodes, inlets = problem.network.nodes, problem.network.inlets
        options = {inlet.name: [nodes[to].name for to in inlet.entries] for inlet in inlets}
        options |= {node.name: [nodes[to].name for to in node.next] for node in nodes}
        slack = _SLACK_SECONDS * conditions.clock.speed if conditions.prompt else 0.0

        def plan(name: str, kind: Kind, spec: RoleSpec, own: dict[str, Any], *agent: int) -> PlannedRole:
            calls = (
                {CONTROL_UNIT: Kind.CONTROL_UNIT} | dict.fromkeys(options[name], Kind.SERVER) if name in options else {}
            )
            spec = completed(spec, parameters, conditions.timed_settings | own)
            return self.planned(name, kind, spec, agent, calls=calls)

        # With a common buffer the timeout follows the fastest server that it feeds. That server is idle for as long as
        # the control unit wrongly assumes that a job is on its way there.
        buffer = next((node for node in nodes if node.is_buffer), None)
        pace = max(nodes[to].rate for to in buffer.next) if buffer else problem.network.slowest_rate
        own: dict[str, Any] = {
            "stages": {node.name: node.stages for node in nodes},
            "slots": {node.name: node.slots for node in nodes},
            "options": options,
            "timeout": _TIMEOUT_SERVICES / pace + slack,
        } | ({"common_buffer": buffer.name} if buffer else {})
        roles = [plan(CONTROL_UNIT, Kind.CONTROL_UNIT, ask(self.control_unit, Router, parameters), own)]
        spec = ask(self.server, Station, parameters)
        for node in nodes:
            rate = pace if node.is_buffer else node.rate
            own = {"next": options[node.name], "timeout": _TIMEOUT_SERVICES / rate + slack, "slack": slack}
            role = RoleSpec(CommonBuffer) if node.is_buffer else spec
            roles.append(plan(node.name, Kind.SERVER, role, node._asdict() | own))
        spec = ask(self.agent, JobSource, parameters)
        for agent, inlet in enumerate(inlets):
            own = {"name": inlet.name, "max_rate": inlet.rate, "entries": options[inlet.name]}
            roles.append(plan(inlet.name, Kind.AGENT, spec, own, agent))
        return roles
