"""`fixed-slots`: each server keeps the slots that it has. It is the yardstick for `slot-exchange`."""

from typing import Any

import numpy as np

from apportion.agents.buffers.splitter import Splitter
from apportion.formulas.arrays import Indices
from apportion.inputs.errors import Strict
from apportion.inputs.source import Source
from apportion.problems.algorithm import (
    SAMPLES,
    Algorithm,
    AuditCase,
    Conditions,
    Parameters,
    PlannedRole,
    given_parameters,
)
from apportion.problems.buffers.model import BufferProblem, read_buffers
from apportion.protocol.messages.contract import AllowedMessage, Kind
from apportion.protocol.messages.queueing import Arrival
from apportion.protocol.roles.role import Role
from apportion.servers.buffers.buffer import Buffer


class FixedSlotsAlgorithm(Algorithm[BufferProblem]):
    name = "fixed-slots"
    summary = "Keep the slots as they are, with no signal at all"
    contract = frozenset({AllowedMessage(Kind.AGENT, Arrival, Kind.SERVER)})
    problem = BufferProblem
    length_key = "duration"
    default_length = 50_000.0
    tolerance = 0.2  # an observed loss is noisy
    advice = "Try slot-exchange"
    audit_case = AuditCase("hotspot", None, {"duration": 15_000})

    def read_problem(self, source: Source) -> BufferProblem:
        return read_buffers(source)

    def read_parameters(self, source: Source, problem: BufferProblem) -> Parameters:
        given_parameters(source, Strict)
        return Parameters()

    def messages_per_unit(self, problem: BufferProblem, parameters: dict[str, Any]) -> float:
        return 1.5 * problem.peak_rate

    def plan_roles(
        self, problem: BufferProblem, parameters: dict[str, Any], conditions: Conditions, packs: list[Indices]
    ) -> list[PlannedRole]:
        return [*self.buffers(problem, conditions, Buffer, {}), *self.splitters(problem, conditions)]

    def buffers(
        self, problem: BufferProblem, conditions: Conditions, role: type[Role], settings: dict[str, Any], **links: Any
    ) -> list[PlannedRole]:
        shared = {"seed": conditions.seed, "until": conditions.length, "sample_every": conditions.length / SAMPLES}
        roles = []
        for server, name in enumerate(problem.servers):
            own = {
                "name": name,
                "rate": float(problem.rates[server]),
                "exponential": problem.exponential[server],
                "slots": int(problem.slots[server]),
            }
            roles.append(PlannedRole(self.config(name, Kind.SERVER, role, shared | settings | own, **links)))
        return roles

    def splitters(self, problem: BufferProblem, conditions: Conditions) -> list[PlannedRole]:
        roles = []
        for agent, (name, offered) in enumerate(zip(problem.agents, problem.offered, strict=True)):
            split = {problem.servers[to]: float(offered[to] / offered.sum()) for to in np.flatnonzero(offered)}
            settings = {
                "name": name,
                "seed": conditions.seed,
                "rate": float(offered.sum()),
                "split": split,
                "join": float(problem.join[agent]),
                "until": float(min(problem.leave[agent], conditions.length)),
            }
            config = self.config(name, Kind.AGENT, Splitter, settings, calls=dict.fromkeys(split, Kind.SERVER))
            roles.append(PlannedRole(config, np.array([agent])))
        return roles
