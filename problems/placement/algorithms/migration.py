"""`migration`: agents find their own servers, with no control unit."""

import math
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from apportion.agents.placement.migration import Migrant
from apportion.formulas.arrays import Indices
from apportion.inputs.errors import Strict
from apportion.inputs.source import Source
from apportion.problems.algorithm import AuditCase, Conditions, Parameters, PlannedRole, given_parameters
from apportion.problems.placement.model import PlacementProblem
from apportion.protocol.messages.contract import AllowedMessage, Kind
from apportion.protocol.messages.placement import Ask, Claim, Quote, Receipt, Utility
from apportion.servers.placement.division import Division
from apportion.servers.placement.migration import MigrationHost

from .base import PlacementAlgorithm

_SAMPLES = 100  # the judge divides every server's resources for each
_WARMTH = 0.2  # the first temperature, as a part of what two typical agents lose by sharing a typical server
_PAIRS = 64
_LINGER_SECONDS = 1.0  # servers outlast the agents, whose clocks may be a little behind


class _Keys(Strict):
    temperature: Annotated[float, Field(ge=0)] | None = None
    polled: Annotated[int, Field(ge=1)] = 4


class MigrationAlgorithm(PlacementAlgorithm):
    name = "migration"
    summary = "Move to a neighbouring server by a cooling softmax of what you would add there"
    contract = frozenset(
        {
            AllowedMessage(Kind.AGENT, Utility, Kind.SERVER),
            AllowedMessage(Kind.AGENT, Ask, Kind.SERVER),
            AllowedMessage(Kind.SERVER, Quote, Kind.AGENT),
            AllowedMessage(Kind.AGENT, Claim, Kind.SERVER),
            AllowedMessage(Kind.SERVER, Receipt, Kind.AGENT),
        }
    )
    default_length = 1500
    audit_case = AuditCase("hosts", None, {"rounds": 40})

    def read_parameters(self, source: Source, problem: PlacementProblem) -> Parameters:
        given = given_parameters(source, _Keys)
        derived = {"temperature": _temperature(problem)} if given.temperature is None else {}
        return Parameters(given.model_dump() | derived, derived)

    def messages_per_unit(self, problem: PlacementProblem, parameters: dict[str, Any]) -> float:
        asked: int = 1 + min(parameters["polled"], max(map(len, problem.neighbours)))
        quote = 1 if all(guest.logarithmic for guest in problem.guests) else 8  # in messages' worth
        return len(problem.agents) * (quote * asked + 3)

    def plan_roles(
        self, problem: PlacementProblem, parameters: dict[str, Any], conditions: Conditions, packs: list[Indices]
    ) -> list[PlannedRole]:
        sweeps = int(conditions.length)
        until = sweeps + max(2.0, _LINGER_SECONDS * conditions.speed)
        shared = parameters | {
            "seed": conditions.seed,
            "servers": problem.servers,
            "sweeps": sweeps,
            "sample_every": math.ceil(sweeps / _SAMPLES),
        }
        return [
            *(
                self.host(problem, server, MigrationHost, {"neighbours": neighbours, "sweeps": sweeps, "until": until})
                for server, neighbours in enumerate(problem.neighbours)
            ),
            *(
                self.guest(problem, agent, Migrant, shared | {"name": name})
                for agent, name in enumerate(problem.agents)
            ),
        ]


def _temperature(problem: PlacementProblem) -> float:
    """It has the units of utility, so it has to come from the problem. The crowding is that of an even spread."""
    crowd = max(1, len(problem.agents) // len(problem.servers))
    division, random = Division(problem.capacity.mean(axis=0).tolist()), np.random.default_rng(0)
    losses = []
    with np.errstate(all="ignore"):
        for drawn in random.integers(len(problem.agents), size=(_PAIRS, min(crowd, _PAIRS) + 1)):
            newcomer, other, *rest = (problem.guests[agent] for agent in drawn)
            gain = division.utility([*rest, newcomer]) - division.utility(rest)
            losses.append(gain - division.utility([*rest, other, newcomer]) + division.utility([*rest, other]))
    return float(f"{_WARMTH * max(sum(losses) / len(losses), 0.0):.3g}")
