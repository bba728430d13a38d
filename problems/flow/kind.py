"""Registers the flow problem, with its scaling and its part of a report."""

from typing import ClassVar

from apportion.problems.flow.algorithms.delay_rate import DelayRateAlgorithm
from apportion.problems.flow.algorithms.delay_window import DelayWindowAlgorithm
from apportion.problems.kind import ProblemKind
from apportion.problems.report import ProblemReport, Summary
from apportion.problems.scaling import scale_rates
from apportion.problems.words import Fact, count

from .model import FlowProblem


class _Report(ProblemReport):
    phase_allocation = "each agent's mean while present in the second half of the run"
    labels: ClassVar = {"window": ("Window", "window (jobs)"), "multiplier": ("Multiplier η", "η (per job)")}

    def run_facts(self, summary: Summary) -> list[Fact]:
        return [("Most in flight", f"{count(summary['peak_in_flight'], 'job')} at one time")]


FLOW = ProblemKind(
    problem=FlowProblem,
    algorithms=(DelayRateAlgorithm(), DelayWindowAlgorithm()),
    scorer=f"{__package__}.scorer:FlowScorer",
    scale=scale_rates,
    report=_Report(),
)
