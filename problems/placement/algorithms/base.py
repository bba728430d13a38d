"""The base class of the placement algorithms. Each server knows its capacity, and each agent knows its utility."""

import math
from abc import abstractmethod
from typing import Any

from apportion.agents.placement.moving_agent import MovingAgent
from apportion.formulas.arrays import Indices
from apportion.inputs.source import Source
from apportion.problems.algorithm import Algorithm, AuditCase, PlannedRole
from apportion.problems.conditions import Conditions
from apportion.problems.placement.model import PlacementProblem, read_placement
from apportion.problems.plugin_checks import ask, ask_if_any, completed
from apportion.protocol.messages.contract import CONTROL_UNIT, AllowedMessage, Kind
from apportion.protocol.messages.placement import Ask, Claim, Quote, Receipt, Utility
from apportion.protocol.roles.config import RoleSpec
from apportion.protocol.roles.role import Role
from apportion.servers.placement.host import Host
from apportion.servers.placement.migration import MigrationHost

_UTILITY_BYTES = 2**17  # enough for the longest formula with its coefficients
_SAMPLES = 100  # kept low, because the scorer must divide every server's resources for each sample
_LINGER_SECONDS = 1.0  # servers outlast the agents, whose clocks may be a little behind


class PlacementAlgorithm(Algorithm[PlacementProblem]):
    """The base class of an algorithm for the placement problem. A subclass needs a `name` and the method `agent`."""

    problem = PlacementProblem
    length_key = "rounds"
    default_length = 1500
    audit_case = AuditCase("racks", None, {}, seeds=15)
    base_contract = frozenset(
        {
            AllowedMessage(Kind.AGENT, Utility, Kind.SERVER),
            AllowedMessage(Kind.AGENT, Ask, Kind.SERVER),
            AllowedMessage(Kind.SERVER, Quote, Kind.AGENT),
            AllowedMessage(Kind.AGENT, Claim, Kind.SERVER),
            AllowedMessage(Kind.SERVER, Receipt, Kind.AGENT),
        }
    )

    @abstractmethod
    def agent(self, parameters: dict[str, Any]) -> RoleSpec:
        """Returns the class and settings of every agent, given the run's `parameters` by name.

        With the default server, the class should be a subclass of `MovingAgent`.
        """

    def server(self, parameters: dict[str, Any]) -> RoleSpec:
        """Returns the class and settings of every server, given the run's `parameters` by name.

        The default server answers the requests of a `MovingAgent`.
        """
        return RoleSpec(MigrationHost)

    def control_unit(self, parameters: dict[str, Any]) -> RoleSpec | None:
        """Returns the class and settings of the control unit, given the run's `parameters` by name.

        Every server is linked to the control unit. The default is None, which means that no control unit runs.
        """
        return None

    def read_problem(self, source: Source) -> PlacementProblem:
        return read_placement(source)

    def late_limit_seconds(self, speed: float) -> float:
        return 1.0  # the only deadline in a placement run is its end

    def messages_per_unit(self, problem: PlacementProblem, parameters: dict[str, Any]) -> float:
        asked: int = 1 + min(parameters.get("polled", MovingAgent.polled), max(map(len, problem.neighbours)))
        quote = 1 if all(guest.logarithmic for guest in problem.guests) else 8  # a quote's cost, counted in messages
        return len(problem.agents) * (quote * asked + 3)

    def ends_at(self, parameters: dict[str, Any], conditions: Conditions) -> float:
        """Returns the model time at which a role that is still waiting stops."""
        return int(conditions.length) + max(2.0, _LINGER_SECONDS * conditions.clock.speed)

    def bytes_per_agent(self, parameters: dict[str, Any]) -> int:
        """Returns the extra bytes that a message to a server may need for each agent of the problem."""
        return 0

    def plan_roles(
        self, problem: PlacementProblem, parameters: dict[str, Any], conditions: Conditions, packs: list[Indices]
    ) -> list[PlannedRole]:
        sweeps = int(conditions.length)
        common: dict[str, Any] = {
            "seed": conditions.seed,
            "sweeps": sweeps,
            "until": self.ends_at(parameters, conditions),
        }
        roles, unit_link = [], {}
        if unit := ask_if_any(self.control_unit, Role, parameters):
            unit = completed(unit, parameters, common | {"agents": len(problem.agents), "servers": problem.servers})
            roles.append(self.planned(CONTROL_UNIT, Kind.CONTROL_UNIT, unit, largest_message_bytes=_UTILITY_BYTES))
            unit_link = {CONTROL_UNIT: Kind.CONTROL_UNIT}
        spec = ask(self.server, Host, parameters)
        room = _UTILITY_BYTES + self.bytes_per_agent(parameters) * len(problem.agents)
        for name, capacity, neighbours in zip(problem.servers, problem.capacity, problem.neighbours, strict=True):
            own = {"resources": problem.resources, "capacity": capacity.tolist(), "neighbours": neighbours}
            host = completed(spec, parameters, common | own | {"name": name, "agents": problem.agents})
            roles.append(self.planned(name, Kind.SERVER, host, calls=dict(unit_link), largest_message_bytes=room))
        spec = ask(self.agent, Role, parameters)
        common |= {"servers": problem.servers, "sample_every": math.ceil(sweeps / _SAMPLES)}
        for agent, (name, (formula, coefficients)) in enumerate(zip(problem.agents, problem.utilities, strict=True)):
            guest = completed(
                spec, parameters, common | {"name": name, "formula": formula, "coefficients": coefficients}
            )
            calls = dict.fromkeys(problem.servers, Kind.SERVER)
            roles.append(self.planned(name, Kind.AGENT, guest, [agent], calls=calls))
        return roles
