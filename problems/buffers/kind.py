"""Registers the buffer problem, with its scaling and its part of a report."""

from typing import ClassVar

from apportion.problems.buffers.algorithms.fixed_slots import FixedSlotsAlgorithm
from apportion.problems.buffers.algorithms.slot_exchange import SlotExchangeAlgorithm
from apportion.problems.kind import ProblemKind
from apportion.problems.report import ProblemReport, Summary
from apportion.problems.scaling import scale_rates_and_times
from apportion.problems.words import Table, number, percent

from .model import BufferProblem


class _Report(ProblemReport):
    phase_allocation = "the last phase's slots"
    labels: ClassVar = {"slots": ("Slots", "slots (jobs)"), "loss": ("Loss", "loss (part of the arrivals)")}

    def objective(self, summary: Summary) -> tuple[str, str]:
        if _is_weighted(summary.get("servers", {})):
            return "weighted loss", "probability times weight"
        return "summed loss", "probability"

    def servers_table(self, servers: Summary) -> Table:
        counts = ("slots", "arrived", "lost")
        rows = [[name, *(f"{own[key]:,}" for key in counts), percent(own["loss"])] for name, own in servers.items()]
        if not _is_weighted(servers):
            return Table(("server", *counts, "loss"), rows)
        rows = [[*row, number(own["weight"])] for row, own in zip(rows, servers.values(), strict=True)]
        return Table(("server", *counts, "loss", "weight"), rows)


def _is_weighted(servers: Summary) -> bool:
    return any("weight" in own for own in servers.values())


BUFFERS = ProblemKind(
    problem=BufferProblem,
    algorithms=(SlotExchangeAlgorithm(), FixedSlotsAlgorithm()),
    scorer=f"{__package__}.scorer:BufferScorer",
    scale=scale_rates_and_times,
    report=_Report(),
)
