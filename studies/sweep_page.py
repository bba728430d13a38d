"""The page of `apportion sweep`."""

import sys
from typing import Any

from apportion.problems.words import Fact, Table, count, number, percent, size
from apportion.report.charts import Chart
from apportion.report.page import Page, Section

from .audit_rows import NOT_APPLICABLE

_MOST_LINES = 16
_MOST_NAMED = 6
_FRACTIONS = ("distance", "error", "overshoot", "overload")
_PARTS = {
    "error": "The error is how far the run ended from the optimum.",
    "overshoot": "The overshoot is the most by which a limit was exceeded at any time, as a fraction of that limit.",
    "overload": "The overload is the most by which a weighted sum was outside its bounds in the last round.",
}

_Point = tuple[dict[str, Any], dict[str, Any]]  # the varied values, and the figures by metric


def sweep_page(document: dict[str, Any]) -> Page:
    points = [(point["values"], {row["metric"]: row for row in point["metrics"]}) for point in document["points"]]
    labels = [point["labels"] for point in document["points"] if point.get("labels")]  # an older sweep has none
    parts = list(dict.fromkeys(part for own in labels for part in own["distance_parts"]))
    objective = _either(labels, "objective", "objective")
    unit = _either(labels, "unit", "the scenario's units")
    columns = {
        "distance": "distance",
        **{part: part for part in parts},
        "objective": objective,
        "optimal_objective": _either(labels, "compared_with", "optimum or bound"),
        "wire_bytes": "wire bytes",
    }
    rows = [
        [
            *(NOT_APPLICABLE if value is None else str(value) for value in values.values()),
            *(_interval(figures.get(key)) for key in columns),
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
    note = note * (document["seeds"] > 1) + _distance_note(parts)
    note += f" The {objective} ({unit}) is what is optimised, and the next column gives its optimum or a bound on that."
    note += " Wire bytes are the total of a run."
    header = (*document["vary"], *columns.values())
    units = dict.fromkeys(("distance", *parts), "fraction") | {"objective": unit, "wire_bytes": "bytes"}
    charts = [_chart(document["vary"], points, key, columns[key], own) for key, own in units.items()]
    table = Table(header, rows, names=len(document["vary"]), note=note, most=60)
    return Page(
        title=f"{document['scenario']}: a sweep",
        facts=facts,
        warnings=[f"some runs failed: {failure}" for failure in document["failures"]],
        sections=[Section("Results", charts=charts, tables=[table])],
    )


def _either(labels: list[dict[str, Any]], key: str, unknown: str) -> str:
    """The label that the combinations share. If they differ, as they do when the goal is varied, all are given."""
    return " or ".join(dict.fromkeys(own[key] for own in labels)) or unknown


def _distance_note(parts: list[str]) -> str:
    if not parts:
        return "Distance is from the optimum, or from a bound if only that is known."
    larger = f"The distance of a run is the larger of its {' and its '.join(parts)}."
    return " ".join([larger, *(_PARTS[part] for part in parts)])


def _closest(points: list[_Point]) -> list[Fact]:
    """The combinations with the least mean distance. Means that are printed alike are tied.

    A sweep that varies nothing has only the distance.
    """
    if not (scored := [(values, figures["distance"]) for values, figures in points if "distance" in figures]):
        return []
    values, least = min(scored, key=lambda each: each[1]["mean"])
    if not values:
        return [("Mean distance", _interval(least))]
    tied = [values for values, own in scored if _reads_alike(own["mean"], least["mean"])]
    if len(tied) == 1:
        facts = [("Closest", f"{_named(tied)}, at a mean distance of {_interval(least)}")]
    else:
        distance = percent(max(own["mean"] for values, own in scored if values in tied))
        facts = [("Closest", f"{len(tied):,} combinations are tied, at a mean distance of {distance}: {_named(tied)}")]
    if near := [values for values, own in scored if values not in tied and _overlaps(own, least)]:
        facts.append(("Not clearly worse", f"{_named(near)} (the confidence intervals overlap)"))
    return facts


def _reads_alike(one: float, other: float) -> bool:
    """Whether two distances are printed alike. An exact 0 is also alike with one that is too small to print."""
    return percent(one or sys.float_info.min) == percent(other or sys.float_info.min)


def _overlaps(further: dict[str, Any], closest: dict[str, Any]) -> bool:
    return None not in (further["sd"], closest["sd"]) and further["ci_low"] <= closest["ci_high"]


def _named(combinations: list[dict[str, Any]]) -> str:
    names = [
        ", ".join(f"{key} = {value}" for key, value in values.items() if value is not None)
        for values in combinations[:_MOST_NAMED]
    ]
    more = len(combinations) - len(names)
    return "; ".join(names + [f"and {more:,} more"] * bool(more))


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
    show = percent if row["metric"] in _FRACTIONS else {"wire_bytes": size}.get(row["metric"])
    mean = show(row["mean"]) if show else number(row["mean"], 4)
    if row["sd"] is None:
        return mean
    half = row["ci_high"] - row["mean"]
    return f"{mean} ± {show(half) if show else number(half, 2)}"


def _chart(vary: dict[str, list[Any]], points: list[_Point], metric: str, label: str, unit: str) -> Chart:
    """The x axis is the first key whose values are numbers. Each combination of the other keys has a line."""
    numeric = [key for key, values in vary.items() if all(type(value) in (int, float) for value in values)]
    along = next(iter(numeric or vary), "")
    chart = Chart(label.capitalize(), f"{along or 'scenario'} (as given)", f"{label} ({unit})")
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
            lines.setdefault(name or label, []).append((values[along], figures[metric]))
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
