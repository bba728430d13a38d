"""The page of `apportion sweep`."""

from typing import Any

from apportion.problems.words import Fact, Table, count, number, percent, size
from apportion.report.charts import Chart
from apportion.report.page import Page, Section

from .audit_rows import NOT_APPLICABLE

_SHOWN = {"distance": "fraction of the optimum", "objective": "the scenario's units", "wire_bytes": "bytes"}
_MOST_LINES = 16
_NOTE = (
    "Distance is from the optimum, or from a bound if only that is known. The objective is the cost, utility or other "
    "quantity that is optimised, in the scenario's units. Wire bytes are the total of a run."
)


def sweep_page(document: dict[str, Any]) -> Page:
    points = [(point["values"], {row["metric"]: row for row in point["metrics"]}) for point in document["points"]]
    rows = [
        [
            *(NOT_APPLICABLE if value is None else str(value) for value in values.values()),
            *(_interval(figures.get(key)) for key in _SHOWN),
        ]
        for values, figures in points
    ]
    facts = [
        *_closest(points),
        ("Runs", f"{count(len(points), 'combination')}, with {count(document['seeds'], 'seed')} each"),
        *_applied(document),
    ]
    if document["resumed"]:
        facts.append(("Resumed", f"after {count(document['resumed'], 'run')}"))
    note = f"Each figure is the mean over the seeds ± its {document['confidence']:.0%} confidence interval. "
    note = note * (document["seeds"] > 1) + _NOTE
    header = (*document["vary"], *(key.replace("_", " ") for key in _SHOWN))
    table = Table(header, rows, names=len(document["vary"]), note=note, most=60)
    return Page(
        title=f"{document['scenario']}: a sweep",
        facts=facts,
        warnings=[f"some runs failed: {failure}" for failure in document["failures"]],
        sections=[Section("Results", charts=[_chart(document["vary"], points, key) for key in _SHOWN], tables=[table])],
    )


def _closest(points: list[tuple[dict[str, Any], dict[str, Any]]]) -> list[Fact]:
    """The combination with the least mean distance. A sweep that varies nothing has only the distance."""
    if not (scored := [(values, figures["distance"]) for values, figures in points if "distance" in figures]):
        return []
    values, distance = min(scored, key=lambda each: each[1]["mean"])
    if not values:
        return [("Mean distance", _interval(distance))]
    named = ", ".join(f"{key} = {value}" for key, value in values.items() if value is not None)
    return [("Closest", f"{named}, at a mean distance of {_interval(distance)}")]


def _applied(document: dict[str, Any]) -> list[Fact]:
    """Which of the varied algorithms each given parameter applied to. An older stored sweep does not say."""
    facts = []
    for name, algorithms in document.get("applied_to", {}).items():
        others = [each for each in document["vary"]["algorithm"] if each not in algorithms]
        lacking = f"; not a parameter of {', '.join(others)}" * bool(others)
        facts.append((f"parameters.{name}", f"applied to {', '.join(algorithms)}{lacking}"))
    return facts


def _interval(row: dict[str, Any] | None) -> str:
    if row is None:
        return "none"
    show = {"distance": percent, "wire_bytes": size}.get(row["metric"])
    mean = show(row["mean"]) if show else number(row["mean"], 4)
    if row["sd"] is None:
        return mean
    half = row["ci_high"] - row["mean"]
    return f"{mean} ± {show(half) if show else number(half, 2)}"


def _chart(vary: dict[str, list[Any]], points: list[tuple[dict[str, Any], dict[str, Any]]], metric: str) -> Chart:
    """The x axis is the first key whose values are numbers. Each combination of the other keys has a line."""
    numeric = [key for key, values in vary.items() if all(type(value) in (int, float) for value in values)]
    along = next(iter(numeric or vary), "")
    chart = Chart(
        metric.replace("_", " ").capitalize(), f"{along or 'scenario'} (as given)", f"{metric} ({_SHOWN[metric]})"
    )
    # An algorithm that lacks the parameter on the x axis has the same result at each of its values.
    points = [
        (values | {along: x}, figures)
        for values, figures in points
        for x in (vary[along] if values.get(along, "") is None else [values.get(along, "")])
    ]
    lines: dict[str, list[tuple[Any, dict[str, Any]]]] = {}
    for values, figures in points:
        if metric in figures:
            name = ", ".join(str(value) for key, value in values.items() if key != along and value is not None)
            lines.setdefault(name or metric, []).append((values[along], figures[metric]))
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
            (values[along], own["optimal_objective"]["mean"]) for values, own in points if "optimal_objective" in own
        ]
        if optima:
            places, best = zip(*sorted(optima, key=lambda each: each[0] if numeric else str(each[0])), strict=True)
            chart.optimum(places if numeric else list(map(str, places)), best)
    return chart
