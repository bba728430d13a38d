"""`slot-exchange`: slots move to the servers where they reduce loss most (after Cassandras and Panayiotou).

Each server estimates that reduction from sample paths that it constructs from its own observed one.
"""

from typing import Any, ClassVar

from apportion.control_unit.buffers.slot_exchange import SlotExchange
from apportion.problems import EXCHANGE_MESSAGES, BufferAlgorithm, EstimatingBuffer, Parameter, ParameterError, RoleSpec
from apportion.problems.buffers.model import BufferProblem

_JOBS_PER_ESTIMATE = 200  # at an average server


def _interval(problem: BufferProblem) -> float:
    return float(f"{_JOBS_PER_ESTIMATE * len(problem.servers) / problem.peak_rate:.2g}")


class SlotExchangeAlgorithm(BufferAlgorithm):
    """Each server is an `EstimatingBuffer`, and the control unit follows `SlotExchange`."""

    name = "slot-exchange"
    summary = "Move a slot to where it saves most, by each server's estimate from its own sample path"
    parameters: ClassVar = {"interval": Parameter(float, _interval, above=0, scaling=-1)}
    contract = EXCHANGE_MESSAGES
    advice = "Try a higher --duration, or another parameters.interval"

    def check_parameters(self, parameters: dict[str, Any], problem: BufferProblem) -> None:
        if (interval := parameters["interval"]) * problem.peak_rate < 1:
            cause = f"is {interval:g}, but a job arrives only every {1 / problem.peak_rate:.3g}. Make it longer"
            raise ParameterError("interval", cause)

    def server(self, parameters: dict[str, Any]) -> RoleSpec:
        return RoleSpec(EstimatingBuffer)

    def control_unit(self, parameters: dict[str, Any]) -> RoleSpec:
        return RoleSpec(SlotExchange)
