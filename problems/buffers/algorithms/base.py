"""The base class of the buffer algorithms. Agents split their jobs over servers, and slots may move between servers."""

from typing import Any

import numpy as np

from apportion.agents.buffers.splitter import Splitter
from apportion.formulas.arrays import Indices
from apportion.inputs.source import Source
from apportion.problems.algorithm import Algorithm, AuditCase, PlannedRole
from apportion.problems.buffers.model import BufferProblem, read_buffers
from apportion.problems.conditions import Conditions
from apportion.problems.plugin_checks import ask, ask_if_any, completed
from apportion.protocol.messages.buffers import Allot, Estimate, Holding
from apportion.protocol.messages.contract import CONTROL_UNIT, AllowedMessage, Kind
from apportion.protocol.messages.queueing import Arrival
from apportion.protocol.roles.config import RoleSpec
from apportion.protocol.roles.role import Role
from apportion.servers.buffers.buffer import Buffer

EXCHANGE_MESSAGES = frozenset(
    {
        AllowedMessage(Kind.SERVER, Estimate, Kind.CONTROL_UNIT),
        AllowedMessage(Kind.CONTROL_UNIT, Allot, Kind.SERVER),
        AllowedMessage(Kind.SERVER, Holding, Kind.CONTROL_UNIT),
    }
)
"""The messages that `EstimatingBuffer` and `SlotAllocator` exchange. Use this set as the algorithm's `contract`."""


class BufferAlgorithm(Algorithm[BufferProblem]):
    """The base class of an algorithm for the buffer problem. By default no slot moves.

    A subclass needs a `name`. To move slots, return a `SlotAllocator` from `control_unit` and an `EstimatingBuffer`
    from `server`, and set `contract` to `EXCHANGE_MESSAGES`.
    """

    problem = BufferProblem
    length_key = "duration"
    default_length = 50_000.0
    tolerance = 0.2  # an observed loss is noisy
    audit_case = AuditCase("hotspot", None, {"duration": 15_000}, seeds=10)
    base_contract = frozenset({AllowedMessage(Kind.AGENT, Arrival, Kind.SERVER)})

    def server(self, parameters: dict[str, Any]) -> RoleSpec:
        """Returns the class and settings of every server, given the run's `parameters` by name.

        The class must be `Buffer`, which is the default, or a subclass such as `EstimatingBuffer`.
        """
        return RoleSpec(Buffer)

    def control_unit(self, parameters: dict[str, Any]) -> RoleSpec | None:
        """Returns the class and settings of the control unit, given the run's `parameters` by name.

        Every server is linked to the control unit. The default is None, which means that no control unit runs.
        """
        return None

    def read_problem(self, source: Source) -> BufferProblem:
        return read_buffers(source)

    def messages_per_unit(self, problem: BufferProblem, parameters: dict[str, Any]) -> float:
        return 1.5 * problem.peak_rate

    def plan_roles(
        self, problem: BufferProblem, parameters: dict[str, Any], conditions: Conditions, packs: list[Indices]
    ) -> list[PlannedRole]:
        slots = dict(zip(problem.servers, problem.slots.tolist(), strict=True))
        roles, unit_link = [], {}
        if unit := ask_if_any(self.control_unit, Role, parameters):
            weights = dict(zip(problem.servers, problem.weights.tolist(), strict=True))
            unit = completed(unit, parameters, conditions.timed_settings | {"slots": slots, "loss_weights": weights})
            roles.append(self.planned(CONTROL_UNIT, Kind.CONTROL_UNIT, unit))
            unit_link = {CONTROL_UNIT: Kind.CONTROL_UNIT}
        spec = ask(self.server, Buffer, parameters)
        for name, rate, exponential in zip(problem.servers, problem.rates.tolist(), problem.exponential, strict=True):
            own = conditions.timed_settings | {
                "name": name,
                "rate": rate,
                "exponential": exponential,
                "slots": slots[name],
            }
            roles.append(self.planned(name, Kind.SERVER, completed(spec, parameters, own), calls=dict(unit_link)))
        for agent, (name, offered) in enumerate(zip(problem.agents, problem.offered, strict=True)):
            split = {problem.servers[to]: float(offered[to] / offered.sum()) for to in np.flatnonzero(offered)}
            own = {
                "name": name,
                "seed": conditions.seed,
                "rate": float(offered.sum()),
                "split": split,
                "join": float(problem.join[agent]),
                "until": float(min(problem.leave[agent], conditions.length)),
            }
            calls = dict.fromkeys(split, Kind.SERVER)
            roles.append(self.planned(name, Kind.AGENT, RoleSpec(Splitter, own), [agent], calls=calls))
        return roles
