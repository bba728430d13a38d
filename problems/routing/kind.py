"""Registers the routing problem, with its scaling and its part of a report."""

from apportion.problems.kind import ProblemKind
from apportion.problems.report import Curve, ProblemReport, Summary
from apportion.problems.routing.algorithms.full_information import FullInformationAlgorithm
from apportion.problems.scaling import scale_rates_and_times
from apportion.problems.words import Fact, Table, count, number

from .model import RoutingProblem


class _Report(ProblemReport):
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
        return goal, {"throughput": "jobs per time unit", "delay": "time units"}.get(goal, "the scenario's units")

    def compared(self, summary: Summary) -> dict[str, str]:
        both = {"throughput": "throughput", "mean delay": "mean_delay"}
        return {"throughput": both, "delay": dict(reversed(both.items()))}.get(summary["goal"], {"cost": "objective"})

    def run_facts(self, summary: Summary) -> list[Fact]:
        return [("Spares", f"{summary['spares']:,}")] if "spares" in summary else []

    def solution_facts(self, solution: Summary) -> list[Fact]:
        others = [key for key in ("throughput", "mean_delay", "spares") if not key.endswith(solution["goal"])]
        facts = [(key.replace("_", " ").capitalize(), number(solution[key], 9)) for key in others if key in solution]
        extent = f"at most {count(solution['jobs'], 'job')}, {count(solution['states'], 'state')}"
        return [*facts, ("Policy", f"{extent}, {solution['randomised_states']} randomised")]

    def solution_table(self, solution: Summary) -> Table:
        if "costs" not in solution:
            return super().solution_table(solution)
        costs = enumerate(solution["costs"])
        rows = [[str(spares), number(cost, 7), "best" * (spares == solution["spares"])] for spares, cost in costs]
        return Table(("spares", "cost", ""), rows, names=0, most=100)


ROUTING = ProblemKind(
    problem=RoutingProblem,
    algorithms=(FullInformationAlgorithm(),),
    scorer=f"{__package__}.scorer:RoutingScorer",
    scale=scale_rates_and_times,
    report=_Report(),
)
