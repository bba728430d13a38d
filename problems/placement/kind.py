"""Registers the placement problem, with its scaling and its part of a report."""

from apportion.problems.kind import ProblemKind
from apportion.problems.placement.algorithms.migration import MigrationAlgorithm
from apportion.problems.placement.algorithms.sampling import SamplingAlgorithm
from apportion.problems.report import ProblemReport, Summary
from apportion.problems.scaling import scale_capacities
from apportion.problems.words import Fact, Table, number

from .model import PlacementProblem


class _Report(ProblemReport):
    tables = long_keys = ("placement",)

    def servers_table(self, servers: Summary) -> Table:
        def used(own: Summary) -> list[str]:
            return [f"{number(own['used'][key], 4)} of {number(most, 4)}" for key, most in own["capacity"].items()]

        rows = [[name, f"{own['guests']:,}", *used(own)] for name, own in servers.items()]
        return Table(("server", "agents", *next(iter(servers.values()))["capacity"]), rows, most=10)

    def solution_facts(self, solution: Summary) -> list[Fact]:
        why = "and not the optimum, as there are too many placements to try. It lets agents split over servers"
        return [("This is a bound", why)] if solution["bound"] else []

    def solution_table(self, solution: Summary) -> Table:
        table = super().solution_table(solution)
        rows = [[name, solution["placement"][name], *amounts] for name, *amounts in table.rows]
        return table._replace(header=("", "server", *table.header[1:]), rows=rows, names=2)


PLACEMENT = ProblemKind(
    problem=PlacementProblem,
    algorithms=(SamplingAlgorithm(), MigrationAlgorithm()),
    scorer=f"{__package__}.scorer:PlacementScorer",
    scale=scale_capacities,
    report=_Report(),
)
