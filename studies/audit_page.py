"""The scorecard of `apportion audit`, with one table for each problem."""

from typing import Any

from apportion.problems.words import Table, count
from apportion.report.charts import Chart
from apportion.report.page import Page, Section
from apportion.report.verdict import SIGNAL_BITS_NOTE

from .audit_experiments import BROKEN, CRASH, DRIFT, GROWTH
from .audit_rows import EXPOSED, NOT_APPLICABLE, NOTABLE, Column, scorecard_rows
from .audit_sentences import in_sentences
from .spread import CONFIDENCE

_LEAST_DRAWN = 1e-5  # the least distance on the axis, which an exact method would otherwise stretch to about 1e-16
_SEEDS_FOR_AN_INTERVAL = 5

_METHOD = (
    "Distance from the optimum is the error, or the gap where the error is not defined. If agents have needs, it is "
    "the larger of the error and the overshoot. A healthy run has no faults. "
    f"An algorithm breaks if it ends {100 * BROKEN:g} percentage points further from the optimum than when healthy. "
    f"{SIGNAL_BITS_NOTE} Uplink bits are the servers' readings for those broadcasts. A job gap is the mean time "
    f"between an agent's jobs. With no shared clock, each role's clock runs up to {DRIFT:.0%} fast or slow. "
    f"A role is taken down from {CRASH[0]:.0%} to {CRASH[1]:.0%} of the run, and its row gives the worst distance "
    f"in that time. Growth is measured with one run that has {GROWTH} times the agents. Overshoot is the most by which "
    "a capacity was exceeded. What a cheater takes is in the scenario's units. An overshoot, or the others' loss to a "
    f'cheater, is marked as failing above {NOTABLE:.0%}. "{NOT_APPLICABLE}" means that a row does not apply.'
)
_LEAK = (
    "The leak rows give the error with which a role can estimate the agents' marginal costs from its own messages. "
    f"An error below {EXPOSED:g} times that of a blind guess is marked as failing. This is a lower bound on what can "
    "be learnt, because a cleverer estimate may do better."
)


def audit_page(document: dict[str, Any]) -> Page:
    columns, tables = document["columns"], _tables(document)
    sections = [_section(table, own) for table, own in tables]
    sections[-1].tables[-1] = (last := sections[-1].tables[-1])._replace(note=f"{last.note} {_METHOD}")
    names = [column["algorithm"] for column in columns]
    return Page(
        title="How decentralized each algorithm is",
        facts=[
            (name if names.count(name) == 1 else f"{name} on {column['scenario']}", in_sentences(column))
            for name, column in zip(names, columns, strict=True)
        ],
        warnings=[
            *document.get("warnings", ()),
            *(f"{column['algorithm']}, {failure}" for column in columns for failure in column["failures"]),
        ],
        sections=[*sections, _observed(columns)],
    )


def _tables(document: dict[str, Any]) -> list[tuple[dict[str, Any], list[Column]]]:
    """Each table with its columns. An older stored audit has no `tables`, so each of its columns becomes a table."""
    if "tables" not in document:
        return [(column | {"seeds": [None] * document["seeds"]}, [column]) for column in document["columns"]]
    return [
        (table, [column for column in document["columns"] if column["table"] == position])
        for position, table in enumerate(document["tables"])
    ]


def _section(table: dict[str, Any], columns: list[Column]) -> Section:
    seeds, central = table["seeds"], table.get("central")
    length = count(table["length"], "round" if table["unit"] == "round" else "time unit")
    named = (
        count(len(seeds), "seed")
        if seeds[0] is None
        else f"seeds {seeds[0]} to {seeds[-1]}"
        if seeds[1:]
        else f"seed {seeds[0]}"
    )
    header = ("", *(column["algorithm"] for column in columns), *["central planner"] * bool(central))
    rows = [
        [row.label, *row.cells(columns), *([row.central(central)] if central else [])]
        for row in scorecard_rows(columns)
    ]
    if len(seeds) >= _SEEDS_FOR_AN_INTERVAL:
        note = f"Each figure is the median over the seeds, with its {CONFIDENCE:.0%} confidence interval. Where the "
        note += "interval is wider than the median, only the interval is shown."
    else:
        note = "Each figure is the median over the seeds, with the least and the greatest value. With so few seeds, "
        note += "a difference may be noise."
    note += f" {_LEAK}" * any("leak: blind guess" in column["figures"] for column in columns)
    title = f"{table['scenario']}, {count(table['agents'], 'agent')}, {length}, {named}"
    return Section(
        f"The {table['problem']} problem" if "problem" in table else table["algorithm"],
        charts=[_chart(table["scenario"], columns, central)],
        tables=[Table(header, rows, names=len(header), title=title, note=note, most=len(rows))],
    )


def _chart(scenario: str, columns: list[Column], central: dict[str, Any] | None) -> Chart:
    note = f"Distances below {100 * _LEAST_DRAWN:g}% are drawn at that level."
    chart = Chart(
        f"Distance against bytes on {scenario}",
        "wire bytes so far (bytes)",
        "distance (%)",
        note,
        log_x=True,
        log_y=True,
    )
    for colour, column in enumerate(columns):
        if points := [
            (spent, 100 * max(distance, _LEAST_DRAWN)) for spent, distance in column.get("curve", ()) if spent
        ]:
            spent, distances = zip(*points, strict=True)
            chart.line(column["algorithm"], spent, distances, colour)
    if central and central["distance"] is not None:
        chart.points(
            "central planner", [central["wire_bytes"]], [100 * max(central["distance"], _LEAST_DRAWN)], len(columns)
        )
    return chart


def _observed(columns: list[Column]) -> Section:
    given = [[c["algorithm"], kind, ", ".join(settings)] for c in columns for kind, settings in c["given"].items()]
    links = [
        [column["algorithm"], link["from"], link["to"], link["message"], link["plane"], f"{link['messages']:,}"]
        for column in columns
        for link in column["links"]
    ]
    tables = [
        Table(("algorithm", "role", "settings"), given, names=3, title="What each process was given"),
        Table(("algorithm", "from", "to", "message", "plane", "messages"), links, names=5, title="Who talked to whom"),
    ]
    return Section("As observed", tables=tables, is_detail=True)
