"""`sampling`: the best of many random placements (Piovesan, Abdallah, Tanner, Jerez and Khoury)."""

from typing import Any, ClassVar

from apportion.agents.placement.sampling import SampledGuest
from apportion.control_unit.placement.sampling import Sampler, sample_count
from apportion.problems import AllowedMessage, AuditCase, Kind, Parameter, ParameterError, PlacementAlgorithm, RoleSpec
from apportion.problems.conditions import Conditions
from apportion.problems.placement.model import PlacementProblem
from apportion.protocol.messages.placement import Award, Housed, Introduce, Totals, Trial, Utility
from apportion.servers.placement.sampling import SampledHost

MAX_SAMPLES = 10**9

_HORIZON = 20  # every role gives up after this many times the run's planned length
_LEAST_HORIZON_SECONDS = 60.0

_PROBABILITY = Parameter(float, 0.001, at_least=1e-300, below=1)


class SamplingAlgorithm(PlacementAlgorithm):
    """The control unit follows `Sampler`. The servers evaluate its trial placements, and the agents wait."""

    name = "sampling"
    summary = "Keep the best of many random placements, knowing only each server's total utility"
    parameters: ClassVar = {
        "level": _PROBABILITY,
        "risk": _PROBABILITY,
        "batch": Parameter(int, 100, at_least=1, at_most=10_000),
    }
    base_contract = frozenset()  # no agent moves by itself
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
    # These make 90 samples, which is as many as `racks` has rounds.
    audit_case = AuditCase("racks", None, {"parameters": {"level": 0.05, "risk": 0.01, "batch": 10}}, seeds=15)

    def check_parameters(self, parameters: dict[str, Any], problem: PlacementProblem) -> None:
        if (samples := self.own_length(parameters)) > MAX_SAMPLES:
            cause = f"with this risk it needs {samples:.3g} samples, and the limit is {MAX_SAMPLES:,}"
            raise ParameterError("level", cause)

    def agent(self, parameters: dict[str, Any]) -> RoleSpec:
        return RoleSpec(SampledGuest, {"samples": self.own_length(parameters)})

    def server(self, parameters: dict[str, Any]) -> RoleSpec:
        return RoleSpec(SampledHost, {"samples": self.own_length(parameters)})

    def control_unit(self, parameters: dict[str, Any]) -> RoleSpec:
        return RoleSpec(Sampler, {"samples": self.own_length(parameters)})

    def own_length(self, parameters: dict[str, Any]) -> int:
        return sample_count(parameters["level"], parameters["risk"])

    def messages_per_unit(self, problem: PlacementProblem, parameters: dict[str, Any]) -> float:
        # Cost per agent, counted in messages.
        guest = 0.05 if all(guest.logarithmic for guest in problem.guests) else 1.0
        batch: int = parameters["batch"]
        return guest * len(problem.agents) + 2 * len(problem.servers) / batch

    def ends_at(self, parameters: dict[str, Any], conditions: Conditions) -> float:
        planned: int = self.own_length(parameters) + parameters["batch"]
        return max(_HORIZON * planned, _LEAST_HORIZON_SECONDS * conditions.clock.speed)

    def bytes_per_agent(self, parameters: dict[str, Any]) -> int:
        return 5 * int(parameters["batch"])
