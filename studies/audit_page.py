"""The scorecard of `apportion audit`, with one table for each problem."""

from typing import Any

from apportion.problems.words import Table, count
from apportion.report.charts import Chart
from apportion.report.page import Page, Section

from .audit_experiments import BROKEN, CRASH, DRIFT, GROWTH
from .audit_rows import EXPOSED, NOT_APPLICABLE, NOTABLE, Column, scorecard_rows
from .audit_sentences import leans_on
from .spread import CONFIDENCE

_LEAST_DRAWN = 1e-5  # a distance. An exact method would otherwise stretch the axis to the rounding of a float.
_SEEDS_FOR_AN_INTERVAL = 5

_METHOD = (
    "Distance is the error, or the gap where that is not defined. An algorithm has "
    f"broken if it ends {100 * BROKEN:g} points further from the optimum than when healthy. A job gap is the mean time "
    f"between an agent's jobs. With no shared clock each is up to {DRIFT:.0%} off. A role is down from "
    f"{CRASH[0]:.0%} to {CRASH[1]:.0%} of the run. Growth is from one run with {GROWTH} times the agents. An overshoot "
    f"or a loss to a cheater fails above {NOTABLE:.0%}. {NOT_APPLICABLE} does not apply."
)
_LEAK = (
    "A leak is the error with which a role estimates the agents' marginal costs from its own messages, and it fails "
    f"below {EXPOSED:g} times that of a blind guess. It is a lower bound on what can be learnt: a cleverer estimate "
    "may do better."
)


def audit_page(document: dict[str, Any]) -> Page:
    columns, tables = document["columns"], _tables(document)
    sections = [_section(table, own) for table, own in tables]
    sections[-1].tables[-1] = (last := sections[-1].tables[-1])._replace(note=f"{last.note} {_METHOD}")
    names = [column["algorithm"] for column in columns]
    return Page(
        title="How decentralized each algorithm is",
        facts=[
            (name if names.count(name) == 1 else f"{name} on {column['scenario']}", leans_on(column))
            for name, column in zip(names, columns, strict=True)
        ],
        warnings=[
            *document.get("warnings", ()),
            *(f"{column['algorithm']}, {failure}" for column in columns for failure in column["failures"]),
        ],
        sections=[*sections, _observed(columns)],
    )


def _tables(document: dict[str, Any]) -> list[tuple[dict[str, Any], list[Column]]]:
    """In an audit of the first release, each column had a scenario and a length of its own."""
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
        note = f"Medians over the seeds, each with its {CONFIDENCE:.0%} confidence interval. Where that is wider than "
        note += "the median, it stands alone."
    else:
        note = "Medians over the seeds, with the least and the most. So few seeds cannot tell a figure from noise."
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
