"""What the placement algorithms have in common: each server knows its capacity, and each agent its utility."""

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
_SAMPLES = 100  # the scorer divides every server's resources for each
_LINGER_SECONDS = 1.0  # servers outlast the agents, whose clocks may be a little behind


class PlacementAlgorithm(Algorithm[PlacementProblem]):
    """An algorithm for the placement problem. Give it a `name`, and the method `agent`, which names a `MovingAgent`."""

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
        """The rule of every agent."""

    def server(self, parameters: dict[str, Any]) -> RoleSpec:
        """Every server. By default it answers a `MovingAgent`."""
        return RoleSpec(MigrationHost)

    def control_unit(self, parameters: dict[str, Any]) -> RoleSpec | None:
        """A role that every server is linked to. By default there is none."""
        return None

    def read_problem(self, source: Source) -> PlacementProblem:
        return read_placement(source)

    def late_limit_seconds(self, speed: float) -> float:
        return 1.0  # nothing here hangs on a deadline but the end of the run

    def messages_per_unit(self, problem: PlacementProblem, parameters: dict[str, Any]) -> float:
        asked: int = 1 + min(parameters.get("polled", MovingAgent.polled), max(map(len, problem.neighbours)))
        quote = 1 if all(guest.logarithmic for guest in problem.guests) else 8  # in messages' worth
        return len(problem.agents) * (quote * asked + 3)

    def ends_at(self, parameters: dict[str, Any], conditions: Conditions) -> float:
        """When a role that is still waiting finishes."""
        return int(conditions.length) + max(2.0, _LINGER_SECONDS * conditions.clock.speed)

    def bytes_per_agent(self, parameters: dict[str, Any]) -> int:
        """What a message to a server may need for each agent of the problem."""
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
