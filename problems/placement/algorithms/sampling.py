"""`sampling`: the best of many random placements (Piovesan, Abdallah, Tanner, Jerez and Khoury)."""

from typing import Annotated, Any

from pydantic import Field

from apportion.agents.placement.sampling import SampledGuest
from apportion.control_unit.placement.sampling import Sampler, sample_count
from apportion.formulas.arrays import Indices
from apportion.inputs.errors import Strict
from apportion.inputs.source import Source
from apportion.problems.algorithm import AuditCase, Conditions, Parameters, PlannedRole, given_parameters
from apportion.problems.placement.model import PlacementProblem
from apportion.protocol.messages.contract import CONTROL_UNIT, AllowedMessage, Kind
from apportion.protocol.messages.placement import Award, Housed, Introduce, Totals, Trial, Utility
from apportion.servers.placement.sampling import SampledHost

from .base import UTILITY_BYTES, PlacementAlgorithm

MAX_SAMPLES = 10**9

_HORIZON = 20  # times the run's planned length, after which every role gives up
_LEAST_HORIZON_SECONDS = 60.0

_Probability = Annotated[float, Field(ge=1e-300, lt=1)]


class _Keys(Strict):
    level: _Probability = 0.001
    risk: _Probability = 0.001
    batch: Annotated[int, Field(ge=1, le=10_000)] = 100


class SamplingAlgorithm(PlacementAlgorithm):
    name = "sampling"
    summary = "Keep the best of many random placements, knowing only each server's total utility"
    contract = frozenset(
        {
            AllowedMessage(Kind.SERVER, Introduce, Kind.AGENT),
            AllowedMessage(Kind.AGENT, Utility, Kind.SERVER),
            AllowedMessage(Kind.CONTROL_UNIT, Trial, Kind.SERVER),
            AllowedMessage(Kind.SERVER, Totals, Kind.CONTROL_UNIT),
            AllowedMessage(Kind.CONTROL_UNIT, Award, Kind.SERVER),
            AllowedMessage(Kind.SERVER, Housed, Kind.CONTROL_UNIT),
            AllowedMessage(Kind.SERVER, Housed, Kind.AGENT),
        }
    )
    advice = "Try a lower parameters.level, or migration"
    audit_case = AuditCase("hosts", None, {"parameters": {"level": 0.01, "risk": 0.01, "batch": 20}})

    def read_parameters(self, source: Source, problem: PlacementProblem) -> Parameters:
        values = given_parameters(source, _Keys).model_dump()
        if (samples := self.own_length(values)) > MAX_SAMPLES:
            cause = f"with this risk it needs {samples:.3g} samples, and the limit is {MAX_SAMPLES:,}"
            raise source.error("parameters.level", cause)
        return Parameters(values)

    def own_length(self, parameters: dict[str, Any]) -> int:
        return sample_count(parameters["level"], parameters["risk"])

    def messages_per_unit(self, problem: PlacementProblem, parameters: dict[str, Any]) -> float:
        guest = 0.05 if all(guest.logarithmic for guest in problem.guests) else 1.0  # its division, in messages' worth
        batch: int = parameters["batch"]
        return guest * len(problem.agents) + 2 * len(problem.servers) / batch

    def plan_roles(
        self, problem: PlacementProblem, parameters: dict[str, Any], conditions: Conditions, packs: list[Indices]
    ) -> list[PlannedRole]:
        samples, batch = int(conditions.length), parameters["batch"]
        shared = {
            "samples": samples,
            "until": max(_HORIZON * (samples + batch), _LEAST_HORIZON_SECONDS * conditions.speed),
        }
        own = {"seed": conditions.seed, "agents": len(problem.agents), "servers": problem.servers, "batch": batch}
        calls = {CONTROL_UNIT: Kind.CONTROL_UNIT}
        room = {"largest_message_bytes": UTILITY_BYTES + 5 * batch * len(problem.agents)}
        return [
            PlannedRole(
                self.config(CONTROL_UNIT, Kind.CONTROL_UNIT, Sampler, shared | own, largest_message_bytes=UTILITY_BYTES)
            ),
            *(
                self.host(problem, server, SampledHost, shared | {"agents": problem.agents}, calls=calls, **room)
                for server in range(len(problem.servers))
            ),
            *(self.guest(problem, agent, SampledGuest, shared) for agent in range(len(problem.agents))),
        ]
