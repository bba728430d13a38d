"""Registers the routing problem, with its scaling and its part of a report."""

from apportion.problems.kind import ProblemKind
from apportion.problems.report import Curve, ProblemReport, Summary
from apportion.problems.routing.algorithms.full_information import FullInformationAlgorithm
from apportion.problems.scaling import scale_rates_and_times
from apportion.problems.words import Fact, Table, count, number

from .model import RoutingProblem

_UNITS = {"throughput": "jobs per time unit", "delay": "time units", "cost": "per time unit"}


class _Report(ProblemReport):
    error_subject = "the admitted rate"
    tables = ("policy", "curve", "spares")
    curves = (
        Curve(
            "curve.csv",
            "Throughput against delay",
            ("mean_delay", "mean_delay", "mean delay (time units)"),
            ("throughput", "throughput", "throughput (jobs per time unit)"),
        ),
        Curve(
            "spares.csv",
            "Cost by the number of spares",
            ("spares", "spares", "spares (units)"),
            ("cost", "objective", "cost (per time unit)"),
        ),
    )

    def objective(self, summary: Summary) -> tuple[str, str]:
        goal = summary.get("goal", "throughput")  # a run that ended at once has none
        return goal, _UNITS[goal]

    def unit_of(self, summary: Summary, key: str) -> str:
        return _UNITS[summary["goal"] if key == "objective" else key.removeprefix("mean_")]

    def gap_subject(self, summary: Summary) -> str:
        return "the cost" if summary["goal"] == "cost" else "throughput or delay, whichever is further off"

    def compared(self, summary: Summary) -> dict[str, str]:
        both = {"throughput": "throughput", "mean delay": "mean_delay"}
        return {"throughput": both, "delay": dict(reversed(both.items()))}.get(summary["goal"], {"cost": "objective"})

    def run_facts(self, summary: Summary) -> list[Fact]:
        return _spares(summary)

    def solution_facts(self, solution: Summary) -> list[Fact]:
        _, *others = self.compared(solution).items()  # the first is the objective, which is already shown
        facts = [
            (label.capitalize(), f"{number(solution[key], 9)} {self.unit_of(solution, key)}")
            for label, key in others
            if solution[key] is not None
        ]
        extent = f"{count(solution['states'], 'state')} with at most {count(solution['jobs'], 'job')}"
        policy = f"covers {extent}, and chooses at random in {solution['randomised_states'] or 'none'} of them"
        return [*facts, *_spares(solution), ("Policy", policy)]

    def solution_table(self, solution: Summary) -> Table:
        if "costs" not in solution:
            return super().solution_table(solution)
        costs = enumerate(solution["costs"])
        rows = [[str(spares), number(cost, 7), "best" * (spares == solution["spares"])] for spares, cost in costs]
        return Table(("spares", "cost per time unit", ""), rows, names=0, most=100)


def _spares(summary: Summary) -> list[Fact]:
    return [("Spares", count(summary["spares"], "unit"))] if "spares" in summary else []


ROUTING = ProblemKind(
    problem=RoutingProblem,
    algorithms=(FullInformationAlgorithm(),),
    scorer=f"{__package__}.scorer:RoutingScorer",
    scale=scale_rates_and_times,
    report=_Report(),
)
