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
    holder = "server"
    error_subject = "the slots"
    phase_allocation = "the slots of the last phase"
    labels: ClassVar = {"slots": ("Slots", "slots (jobs)"), "loss": ("Loss", "loss (fraction of the arrivals)")}

    def objective(self, summary: Summary) -> tuple[str, str]:
        if _is_weighted(summary.get("servers", {})):
            return "weighted loss", "probability times weight"
        return "summed loss", "probability"

    def unit_of(self, summary: Summary, key: str) -> str:
        return f"(the sum of the servers' {'weighted ' * _is_weighted(summary['servers'])}loss probabilities)"

    def servers_table(self, servers: Summary) -> Table:
        counts = ("slots", "arrived", "lost")
        rows = [[name, *(f"{own[key]:,}" for key in counts), percent(own["loss"])] for name, own in servers.items()]
        header = ("server", "slots at the end", "jobs arrived", "jobs lost", "loss probability")
        if not _is_weighted(servers):
            return Table(header, rows)
        rows = [[*row, number(own["weight"])] for row, own in zip(rows, servers.values(), strict=True)]
        return Table((*header, "weight"), rows)


def _is_weighted(servers: Summary) -> bool:
    return any("weight" in own for own in servers.values())


BUFFERS = ProblemKind(
    problem=BufferProblem,
    algorithms=(SlotExchangeAlgorithm(), FixedSlotsAlgorithm()),
    scorer=f"{__package__}.scorer:BufferScorer",
    scale=scale_rates_and_times,
    report=_Report(),
)
