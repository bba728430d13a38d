"""The page of a run, or of several side by side."""

from pathlib import Path

from apportion.problems.report import Summary
from apportion.problems.words import Table, percent, size
from apportion.protocol.messages.message import Plane

from . import stored
from .charts import Chart
from .graph import talk_graph
from .page import Page, Section
from .run_charts import add_distance, distances, run_charts, time_axis
from .tree import server_tree
from .verdict import best_known, heading, outcome, result_tables, run_facts, traffic_table

_MOST_LINES = 24  # in a chart. Runs side by side divide this number among them, which keeps the page small.


def runs_page(runs: list[tuple[Path, Summary]]) -> Page:
    if len(runs) > 1:
        return _side_by_side(runs)
    ((folder, summary),) = runs
    return Page(
        title=heading(summary),
        verdict=outcome(summary),
        facts=run_facts(summary),
        warnings=[text for text in (summary["failure"], *summary["warnings"]) if text],
        sections=[
            Section(
                "Results",
                charts=run_charts(folder, summary, _MOST_LINES),
                graph=server_tree(summary),
                tables=result_tables(summary),
            ),
            Section(
                "Traffic",
                charts=[_traffic([("wire bytes", summary)])],
                graph=talk_graph(folder, summary),
                tables=[traffic_table(summary), _links(summary)],
            ),
        ],
    )


def runs_table(runs: list[tuple[Path, Summary]]) -> Table:
    """A row for each run, for the terminal. A score that none of the runs has is left out."""
    scores = [key for key in ("error", "gap", "overshoot") if any(own.get(key) is not None for _, own in runs)]
    rows = [
        [
            folder.resolve().name,
            summary["algorithm"],
            outcome(summary)[0],
            *("–" if summary.get(key) is None else percent(summary[key]) for key in scores),
            size(_total(summary, "wire_bytes")),
        ]
        for folder, summary in runs
    ]
    note = "Error and gap are from the optimum"
    note += ", or from a bound if only that is known" * any(best_known(own) == "bound" for _, own in runs)
    note += ". Overshoot is the most by which a capacity was exceeded. Wire bytes are the total of a run."
    note += ' "–" means that a run has no such figure.' * any("–" in row[3:] for row in rows)
    if len(scenarios := dict.fromkeys(summary["scenario"] for _, summary in runs)) > 1:
        note += f" The runs are of different scenarios: {', '.join(scenarios)}."
    return Table(("run", "algorithm", "outcome", *scores, "wire bytes"), rows, names=3, note=note)


def _side_by_side(runs: list[tuple[Path, Summary]]) -> Page:
    labels = [f"{chr(ord('A') + position)}: {summary['algorithm']}" for position, (_, summary) in enumerate(runs)]
    facts = [
        {"Folder": folder.resolve().name, "Run": heading(summary), "Outcome": outcome(summary)[0]}
        | dict(run_facts(summary))
        | {
            "Signal bits": f"{_total(summary, 'information_bits'):,}",
            "On the wire": size(_total(summary, "wire_bytes")),
        }
        for folder, summary in runs
    ]
    rows = [
        [key, *(each.get(key, "") for each in facts)] for key in dict.fromkeys(key for each in facts for key in each)
    ]
    overlays: dict[str, Chart] = {}
    for colour, (label, (folder, summary)) in enumerate(zip(labels, runs, strict=True)):
        series, axis = stored.columns(folder / "series.csv"), time_axis(summary)
        chart = overlays.setdefault(axis, Chart("Distance from the optimum", axis, "distance (%)", log_y=True))
        chart.most_in_legend = len(runs)
        for name, values in list(distances(series))[:1]:
            add_distance(chart, f"{label}, {name}", series, values, colour)
    traffic = _traffic([(label, summary) for label, (_, summary) in zip(labels, runs, strict=True)])
    columns = [
        Section(
            label,
            charts=run_charts(folder, summary, max(2, _MOST_LINES // len(runs))),
            graph=talk_graph(folder, summary),
            tables=[*result_tables(summary), traffic_table(summary)],
        )
        for label, (folder, summary) in zip(labels, runs, strict=True)
    ]
    return Page(
        title=f"{len(runs)} runs side by side",
        warnings=[
            f"{label}: {text}" for label, (_, summary) in zip(labels, runs, strict=True) for text in summary["warnings"]
        ],
        sections=[
            Section("Verdicts", tables=[Table(("", *labels), rows, names=len(labels) + 1)]),
            Section("Compared", charts=[*overlays.values(), traffic]),
        ],
        columns=columns,
    )


def _total(summary: Summary, key: str, plane: Plane | None = None) -> int:
    return sum(tally[key] for tally in summary["traffic"].values() if plane in (None, tally["plane"]))


def _traffic(runs: list[tuple[str, Summary]]) -> Chart:
    chart = Chart("Traffic by plane", "plane (kind of traffic)", "size (bytes)")
    chart.most_in_legend = 1 + len(runs)
    planes = [plane.value for plane in Plane]
    for colour, (label, summary) in enumerate(runs):
        chart.bars(label, planes, [_total(summary, "wire_bytes", plane) or None for plane in Plane], colour)
    if len(runs) == 1:
        chart.bars(
            "signal bits / 8",
            planes,
            [_total(runs[0][1], "information_bits", plane) / 8 or None for plane in Plane],
            1,
        )
    return chart


def _links(summary: Summary) -> Table:
    rows = [
        [link["from"], link["to"], link["message"], link["plane"], f"{link['messages']:,}", size(link["wire_bytes"])]
        for link in summary.get("links", [])
    ]
    header = ("from", "to", "message", "plane", "messages", "on the wire")
    return Table(header, rows, names=4, title="Traffic between the kinds of role")
