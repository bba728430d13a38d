"""Registers the placement problem, with its scaling and its part of a report."""

from apportion.problems.kind import ProblemKind
from apportion.problems.placement.algorithms.migration import MigrationAlgorithm
from apportion.problems.placement.algorithms.sampling import SamplingAlgorithm
from apportion.problems.report import ProblemReport, Summary
from apportion.problems.scaling import scale_capacities
from apportion.problems.words import Fact, Table, number

from .model import PlacementProblem


class _Report(ProblemReport):
    error_subject = "the amounts"
    tables = long_keys = ("placement",)

    def column_label(self, quantity: str) -> str:
        return f"units of {quantity}"

    def servers_table(self, servers: Summary) -> Table:
        def used(own: Summary) -> list[str]:
            return [f"{number(own['used'][key], 4)} of {number(most, 4)}" for key, most in own["capacity"].items()]

        rows = [[name, f"{own['guests']:,}", *used(own)] for name, own in servers.items()]
        note = "Under each resource are the units in use and the server's capacity."
        return Table(("server", "agents", *next(iter(servers.values()))["capacity"]), rows, note=note, most=10)

    def solution_facts(self, solution: Summary) -> list[Fact]:
        why = "there are too many placements to find the best. The bound lets an agent split itself over servers"
        return [("Why a bound", why)] if solution["bound"] else []

    def solution_table(self, solution: Summary) -> Table:
        table = super().solution_table(solution)
        rows = [[name, solution["placement"][name], *amounts] for name, *amounts in table.rows]
        return table._replace(header=("agent", "server", *table.header[1:]), rows=rows, names=2)


PLACEMENT = ProblemKind(
    problem=PlacementProblem,
    algorithms=(SamplingAlgorithm(), MigrationAlgorithm()),
    scorer=f"{__package__}.scorer:PlacementScorer",
    scale=scale_capacities,
    report=_Report(),
)
