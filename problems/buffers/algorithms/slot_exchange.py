"""`slot-exchange`: slots go where constructed paths say that they save most (after Cassandras and Panayiotou)."""

from typing import Any

from apportion.control_unit.buffers.slot_exchange import SlotExchange
from apportion.formulas.arrays import Indices
from apportion.inputs.entries import Positive
from apportion.inputs.errors import Strict
from apportion.inputs.source import Source
from apportion.problems.algorithm import AuditCase, Conditions, Parameters, PlannedRole, given_parameters, scaled
from apportion.problems.buffers.model import BufferProblem
from apportion.protocol.messages.buffers import Allot, Estimate, Holding
from apportion.protocol.messages.contract import CONTROL_UNIT, AllowedMessage, Kind
from apportion.servers.buffers.slot_exchange import EstimatingBuffer

from .fixed_slots import FixedSlotsAlgorithm

_JOBS_PER_ESTIMATE = 200  # at an average server


class _Keys(Strict):
    interval: Positive | None = None


class SlotExchangeAlgorithm(FixedSlotsAlgorithm):
    name = "slot-exchange"
    summary = "Move a slot to where it saves most, by each server's estimate from its own sample path"
    contract = FixedSlotsAlgorithm.contract | {
        AllowedMessage(Kind.SERVER, Estimate, Kind.CONTROL_UNIT),
        AllowedMessage(Kind.CONTROL_UNIT, Allot, Kind.SERVER),
        AllowedMessage(Kind.SERVER, Holding, Kind.CONTROL_UNIT),
    }
    advice = "Try a higher --duration, or another parameters.interval"
    audit_case = AuditCase("hotspot", None, {"duration": 15_000})

    def read_parameters(self, source: Source, problem: BufferProblem) -> Parameters:
        given = given_parameters(source, _Keys)
        if given.interval is None:
            derived = {"interval": float(f"{_JOBS_PER_ESTIMATE * len(problem.servers) / problem.peak_rate:.2g}")}
            return Parameters(dict(derived), derived)
        if given.interval * problem.peak_rate < 1:
            cause = f"is {given.interval:g}, but a job comes only every {1 / problem.peak_rate:.3g}. Make it longer"
            raise source.error("parameters.interval", cause)
        return Parameters({"interval": given.interval})

    def scale_parameters(self, given: dict[str, Any], factor: float) -> dict[str, Any]:
        return scaled(given, interval=1 / factor)

    def plan_roles(
        self, problem: BufferProblem, parameters: dict[str, Any], conditions: Conditions, packs: list[Indices]
    ) -> list[PlannedRole]:
        books = {"slots": dict(zip(problem.servers, problem.slots.tolist(), strict=True)), "until": conditions.length}
        return [
            PlannedRole(self.config(CONTROL_UNIT, Kind.CONTROL_UNIT, SlotExchange, parameters | books)),
            *self.buffers(problem, conditions, EstimatingBuffer, parameters, calls={CONTROL_UNIT: Kind.CONTROL_UNIT}),
            *self.splitters(problem, conditions),
        ]
