"""The words, facts and tables that one kind of problem adds to a report.

They are made only from a run's summary and its CSV files, so they also work for a stored run folder.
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
    """One series of a `Plot`. If `x` holds names, the series is drawn as bars."""

    name: str
    x: list[float] | list[str]
    y: list[float]
    is_guide: bool = False  # a reference line, which is drawn dashed


class Plot(NamedTuple):
    """A chart that one kind of problem puts first in the report of a run."""

    title: str
    x: str  # the axis' name, with its unit
    y: str
    lines: list[Line]
    note: str = ""


ReadRows = Callable[[str], list[dict[str, str]]]
"""Takes the name of a CSV file in the run folder, and returns its rows."""


class ProblemReport:
    """The base class of each problem's part of a report.

    The defaults suit a queueing problem in which the agents' total utility is maximised.
    """

    holder: ClassVar[str] = "agent"  # what a row of an allocation belongs to
    error_subject: ClassVar[str] = "the rates"  # what the summary's `error` compares with the optimum
    gap_note: ClassVar[str] = ""  # how the `gap` is measured, if it does not follow from the two objectives shown
    phase_allocation: ClassVar[str] = "each agent's mean while present"  # what is shown if the optimum moves
    tables: ClassVar[tuple[str, ...]] = ()  # its own files in a run folder, without `.csv`
    long_keys: ClassVar[tuple[str, ...]] = ()  # its own keys of the summary that have an entry for each agent
    compares_allocations: ClassVar[bool] = True  # False if a run is not meant to reach one allocation
    curves: ClassVar[tuple[Curve, ...]] = ()
    labels: ClassVar[dict[str, tuple[str, str]]] = {}  # quantity → the title and the axis label of its chart

    def objective(self, summary: Summary) -> tuple[str, str]:
        """The name of what is optimised, and its unit for the axis of a chart."""
        return "utility", "the scenario's units"

    def unit_of(self, summary: Summary, key: str) -> str:
        """The words that follow the value of `objective`, or of another key that `compared` names."""
        return "summed over the agents"

    def gap_subject(self, summary: Summary) -> str:
        """What the summary's `gap` compares with the optimum."""
        return f"the {self.objective(summary)[0]}"

    def tolerance_subject(self, summary: Summary) -> str:
        """The words that follow the tolerance, and say which figures must be within it for a run to converge."""
        is_by_error = summary["gap"] is None and summary["error"] is not None and summary["distance"] is not None
        return "for the error" if is_by_error else "for the gap"

    def distance_parts(self, summary: Summary) -> tuple[str, ...]:
        """The keys of a run's summary of which `distance` is the larger. Empty if the distance is a single figure."""
        return ()

    def series_label(self, summary: Summary, quantity: str, who: str) -> tuple[str, str] | None:
        """The title and the axis label of a quantity's chart, or None if it has none. `who` is "agent" or "server"."""
        return (_QUEUE_LABELS | self.labels).get(quantity)

    def column_label(self, quantity: str) -> str:
        """The header of a quantity's column in the table of a solution, with its unit."""
        return (_QUEUE_LABELS | self.labels)[quantity][1]

    def compared(self, summary: Summary) -> dict[str, str]:
        """Maps a label to each key of the summary that is shown beside its optimal value."""
        return {self.objective(summary)[0]: "objective"}

    def run_facts(self, summary: Summary) -> list[Fact]:
        return []

    def own_tables(self, summary: Summary) -> list[Table]:
        """Further tables. `summary` is that of a run or of a solution."""
        return []

    def plots(self, summary: Summary, read: ReadRows) -> list[Plot]:
        return []

    def servers_table(self, servers: Summary) -> Table:
        def waiting(own: Summary, resource: str) -> list[str]:
            return [f"{own['queued']:,.1f}", f"{own['peak']['queued']:,}"]

        note = "Capacity and use are in jobs per time unit, and a queue is the number of jobs waiting. "
        note += "Use and the mean queue cover the second half of the run."
        return use_table(servers, ("mean queue", "peak queue"), waiting, note)

    def solution_facts(self, solution: Summary) -> list[Fact]:
        return []

    def solution_table(self, solution: Summary) -> Table:
        optimum = solution["optimum"] or {}
        rows = [[name, *(number(value, 6) for value in values.values())] for name, values in optimum.items()]
        header = (self.holder, *map(self.column_label, next(iter(optimum.values()), ())))
        return Table(header, rows, title="Optimal allocation", most=100)


def use_table(
    servers: Summary, headers: tuple[str, ...], cells: Callable[[Summary, str], list[str]], note: str
) -> Table:
    """A row for each server and resource. `cells` fills the columns under `headers` from that server's figures."""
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
    return Table(("server", "resource", "capacity", "used", "used/capacity", *headers), rows, names=2, note=note)
