"""The page of `apportion sweep`."""

from typing import Any

from apportion.problems.words import Table, count, number
from apportion.report.charts import Chart
from apportion.report.page import Page, Section

_SHOWN = {"distance": "part of the optimum", "objective": "the scenario's units", "wire_bytes": "bytes"}
_MOST_LINES = 16


def sweep_page(document: dict[str, Any]) -> Page:
    points = [(point["values"], {row["metric"]: row for row in point["metrics"]}) for point in document["points"]]
    rows = [
        [*map(str, values.values()), *(_interval(figures.get(key)) for key in _SHOWN)] for values, figures in points
    ]
    facts = [("Runs", f"{count(len(points), 'combination')}, with {count(document['seeds'], 'seed')} each")]
    if document["resumed"]:
        facts.append(("Resumed", f"after {count(document['resumed'], 'run')}"))
    scored = [(figures["distance"]["mean"], values) for values, figures in points if "distance" in figures and values]
    if scored:
        closest = min(scored, key=lambda each: each[0])[1]
        facts.append(("Closest", ", ".join(f"{key} = {value}" for key, value in closest.items())))
    note = f"Means over the seeds, with {document['confidence']:.0%} confidence intervals."
    table = Table((*document["vary"], *_SHOWN), rows, names=len(document["vary"]), note=note, most=60)
    return Page(
        title=f"{document['scenario']}: a sweep",
        facts=facts,
        warnings=[f"some runs failed: {failure}" for failure in document["failures"]],
        sections=[Section("Results", charts=[_chart(document["vary"], points, key) for key in _SHOWN], tables=[table])],
    )


def _interval(row: dict[str, Any] | None) -> str:
    if row is None:
        return "none"
    return number(row["mean"], 4) + ("" if row["sd"] is None else f" ± {number(row['ci_high'] - row['mean'], 2)}")


def _chart(vary: dict[str, list[Any]], points: list[tuple[dict[str, Any], dict[str, Any]]], metric: str) -> Chart:
    """Along the first key whose values are numbers, with a line for each combination of the others."""
    numeric = [key for key, values in vary.items() if all(type(value) in (int, float) for value in values)]
    along = next(iter(numeric or vary), "")
    chart = Chart(
        metric.replace("_", " ").capitalize(), f"{along or 'scenario'} (as given)", f"{metric} ({_SHOWN[metric]})"
    )
    lines: dict[str, list[tuple[Any, dict[str, Any]]]] = {}
    for values, figures in points:
        if metric in figures:
            name = ", ".join(str(value) for key, value in values.items() if key != along)
            lines.setdefault(name or metric, []).append((values.get(along, ""), figures[metric]))
    for colour, (name, line) in enumerate(list(lines.items())[:_MOST_LINES]):
        xs, rows = zip(*(sorted(line, key=lambda each: each[0]) if numeric else line), strict=True)
        means = [row["mean"] for row in rows]
        if numeric:
            chart.line(name, xs, means, colour, marked=True)
        else:
            chart.bars(name, list(map(str, xs)), means, colour)
        halves = [None if row["sd"] is None else row["ci_high"] - row["mean"] for row in rows]
        chart.interval(halves, halves)
    if metric == "objective":
        optima = [
            (values.get(along, ""), own["optimal_objective"]["mean"])
            for values, own in points
            if "optimal_objective" in own
        ]
        if optima:
            places, best = zip(*sorted(optima, key=lambda each: each[0] if numeric else str(each[0])), strict=True)
            chart.optimum(places if numeric else list(map(str, places)), best)
    return chart
