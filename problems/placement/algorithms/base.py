"""What the placement algorithms have in common: each server knows its capacity, and each agent its utility."""

from typing import Any

import numpy as np

from apportion.inputs.source import Source
from apportion.problems.algorithm import Algorithm, PlannedRole
from apportion.problems.placement.model import PlacementProblem, read_placement
from apportion.protocol.messages.contract import Kind
from apportion.protocol.roles.role import Role

UTILITY_BYTES = 2**17
"""Enough for the longest formula with its coefficients."""


class PlacementAlgorithm(Algorithm[PlacementProblem]):
    problem = PlacementProblem
    length_key = "rounds"

    def read_problem(self, source: Source) -> PlacementProblem:
        return read_placement(source)

    def late_limit_seconds(self, speed: float) -> float:
        return 1.0  # nothing here hangs on a deadline but the end of the run

    def host(
        self, problem: PlacementProblem, server: int, role: type[Role], settings: dict[str, Any], **links: Any
    ) -> PlannedRole:
        own = {"resources": problem.resources, "capacity": problem.capacity[server].tolist()}
        links = {"largest_message_bytes": UTILITY_BYTES} | links
        return PlannedRole(self.config(problem.servers[server], Kind.SERVER, role, settings | own, **links))

    def guest(self, problem: PlacementProblem, agent: int, role: type[Role], settings: dict[str, Any]) -> PlannedRole:
        own = dict(zip(("formula", "coefficients"), problem.utilities[agent], strict=True))
        calls = dict.fromkeys(problem.servers, Kind.SERVER)
        return PlannedRole(
            self.config(problem.agents[agent], Kind.AGENT, role, settings | own, calls=calls), np.array([agent])
        )
