"""The words, facts and tables that one kind of problem adds to a report.

They are made from a summary and the tables beside it, so they also work for a stored run folder.
"""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

from .words import Fact, Table, number, percent

Summary = dict[str, Any]

_QUEUE_LABELS = {
    "rate": ("Rate", "rate (jobs per time unit)"),
    "queued": ("Jobs waiting", "waiting (jobs)"),
    "jobs": ("Jobs present", "present (jobs)"),
}


class Curve(NamedTuple):
    """A chart of one of the solution's tables, with the run as a point on it."""

    file: str
    title: str
    x: tuple[str, str, str]  # the table's column, the summary's key, and the label of the axis
    y: tuple[str, str, str]


class Line(NamedTuple):
    """Of a `Plot`. Where `x` holds names, it is drawn as bars."""

    name: str
    x: list[float] | list[str]
    y: list[float]
    is_guide: bool = False  # dashed, to compare with


class Plot(NamedTuple):
    """A chart that one kind of problem puts first in the report of a run."""

    title: str
    x: str  # the axis' name, with its unit
    y: str
    lines: list[Line]
    note: str = ""


ReadRows = Callable[[str], list[dict[str, str]]]
"""Gives the rows of a table of the run folder, by its file's name."""


class ProblemReport:
    """The defaults suit a problem of queues whose agents gain a utility."""

    gap_name: ClassVar[str] = "gap"
    phase_allocation: ClassVar[str] = "means while present"  # what the allocation is, if agents come and go
    tables: ClassVar[tuple[str, ...]] = ()  # its own files in a run folder, without `.csv`
    long_keys: ClassVar[tuple[str, ...]] = ()  # its own keys of the summary that have an entry for each agent
    compares_allocations: ClassVar[bool] = True  # False if a run is not meant to reach one allocation
    curves: ClassVar[tuple[Curve, ...]] = ()
    labels: ClassVar[dict[str, tuple[str, str]]] = {}  # the title and the axis of its own quantities in a series

    def objective(self, summary: Summary) -> tuple[str, str]:
        """The name and the unit of what is optimised."""
        return "utility", "the scenario's units"

    def series_label(self, quantity: str, who: str) -> tuple[str, str] | None:
        """The title and the axis of a chart by "agent" or by "server". None if the quantity is not drawn."""
        return (_QUEUE_LABELS | self.labels).get(quantity)

    def compared(self, summary: Summary) -> dict[str, str]:
        """The keys of the summary that are shown beside their optimal values, by their labels."""
        return {self.objective(summary)[0]: "objective"}

    def run_facts(self, summary: Summary) -> list[Fact]:
        return []

    def own_tables(self, summary: Summary) -> list[Table]:
        """Of a run or of a solution."""
        return []

    def plots(self, summary: Summary, read: ReadRows) -> list[Plot]:
        return []

    def servers_table(self, servers: Summary) -> Table:
        return use_table(
            servers, ("waiting", "at most"), lambda own, _: [f"{own['queued']:,.1f}", f"{own['peak']['queued']:,}"]
        )

    def solution_facts(self, solution: Summary) -> list[Fact]:
        return []

    def solution_table(self, solution: Summary) -> Table:
        optimum = solution["optimum"] or {}
        rows = [[name, *(number(value, 6) for value in values.values())] for name, values in optimum.items()]
        return Table(("", *next(iter(optimum.values()), ())), rows, most=100)


def use_table(servers: Summary, headers: tuple[str, ...], cells: Callable[[Summary, str], list[str]]) -> Table:
    """A row for each server and resource. `cells` gives the further columns, from that server's figures."""
    rows = [
        [
            name,
            key,
            number(most),
            number(own["used"][key]),
            percent(own["used"][key] / most if most else None),
            *cells(own, key),
        ]
        for name, own in servers.items()
        for key, most in own["capacity"].items()
    ]
    return Table(("server", "resource", "capacity", "used", "of capacity", *headers), rows, names=2)
