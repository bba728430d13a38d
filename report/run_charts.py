"""The charts of one run, drawn from the CSV files in its folder."""

import itertools
import math
from collections.abc import Iterator
from pathlib import Path

from apportion.problems.report import Summary

from . import stored
from .charts import Chart
from .stored import Series, Unread
from .verdict import best_known, names_in, report_of

_MOST_QUANTITIES = 4
_MOST_DOTS = 1500
_MOST_FAULTS = 20
_LEAST_DISTANCE = 1e-10  # percent


def time_axis(summary: Summary) -> str:
    return "time (rounds)" if "rounds" in summary else "time (model time units)"


def times(series: Series) -> list[float | None]:
    return series.get("round") or series.get("time") or []


def distances(series: Series) -> Iterator[tuple[str, list[float | None]]]:
    """The error and the gap in percent, if the run has them. Tiny values are raised to fit a log axis."""
    for key in ("error", "gap"):
        if any(series.get(key, ())):
            yield key, [None if value is None else max(100 * value, _LEAST_DISTANCE) for value in series[key]]


def add_distance(chart: Chart, name: str, series: Series, values: list[float | None], colour: int) -> None:
    chart.line(name, times(series), values, colour)
    if _LEAST_DISTANCE in values:
        chart.note = "A distance below 10⁻¹⁰% is drawn at that level."


def run_charts(folder: Path, summary: Summary, most_lines: int) -> list[Chart]:
    over_time = [
        *_scores(stored.columns(folder / "series.csv"), summary),
        *_paths(folder / "agent_series.csv", "agent", summary, most_lines),
        *_paths(folder / "server_series.csv", "server", summary, most_lines),
    ]
    for chart, fault in itertools.product(over_time, summary.get("faults", [])[:_MOST_FAULTS]):
        end = summary.get("rounds", summary.get("duration")) if fault["back_at"] is None else fault["back_at"]
        chart.shade(f"{fault['kind']}: {names_in(fault)}", fault["at"], end)
    final = [_final(folder, summary)] if report_of(summary).compares_allocations else []
    charts = (*_own(folder, summary), *over_time[:1], *final, *over_time[1:], *_curves(folder, summary))
    return [chart for chart in charts if chart]


def _own(folder: Path, summary: Summary) -> Iterator[Chart]:
    for plot in report_of(summary).plots(summary, lambda file: list(stored.rows(folder / file))):
        chart = Chart(plot.title, plot.x, plot.y, plot.note)
        for colour, (name, x, y, is_guide) in enumerate(plot.lines):
            if isinstance(x[0], str):
                chart.bars(name, list(map(str, x)), y, colour)
            else:
                chart.line(name, list(map(float, x)), y, -1 if is_guide else colour, guide=is_guide)
        yield chart


def _scores(series: Series, summary: Summary) -> Iterator[Chart]:
    best = best_known(summary)
    chart = Chart(f"Distance from the {best}", time_axis(summary), "distance (%)", log_y=True)
    for colour, (name, values) in enumerate(distances(series)):
        add_distance(chart, name, series, values, colour)
    yield chart
    objective, unit = report_of(summary).objective(summary)
    chart = Chart(f"{objective.capitalize()} over time", time_axis(summary), f"{objective} ({unit})")
    chart.line("run", times(series), series.get("objective", []), 0)
    chart.optimum(times(series), series.get("optimal_objective", []), best)
    yield chart


def _paths(path: Path, who: str, summary: Summary, most_lines: int) -> Iterator[Chart]:
    return path_charts(stored.grouped(path, "quantity", who), who, summary, most_lines)


def path_charts(groups: dict[tuple[str, ...], Unread], who: str, summary: Summary, most_lines: int) -> Iterator[Chart]:
    """A chart for each quantity, with lines for an evenly spaced sample of the agents or servers."""
    report = report_of(summary)
    labels = ((each, report.series_label(summary, each, who)) for each in dict.fromkeys(key[0] for key in groups))
    for quantity, (title, axis) in [(each, label) for each, label in labels if label][:_MOST_QUANTITIES]:
        lines = [(name, series) for (each, name), series in groups.items() if each == quantity]
        shown = [(name, stored.numbers(*unread)) for name, unread in lines[:: math.ceil(len(lines) / most_lines)]]
        total = summary["agents"] if who == "agent" else len(lines)
        note = f"{len(shown)} of {total:,} {who}s. " if len(shown) < total else ""
        guide = "capacity" if "capacity" in shown[0][1] else "optimum"
        plots = [(Chart(f"{title}, by {who}", time_axis(summary), axis, note), "value", guide)]
        if "marginal_cost" in shown[0][1]:
            axis = f"marginal cost (per unit of {quantity})"
            plots.append(
                (Chart(f"Marginal costs of {quantity}", time_axis(summary), axis, note), "marginal_cost", "price")
            )
        has_peaks = any(series.get("peak", series["value"]) != series["value"] for _, series in shown)
        for chart, key, guide in plots:
            chart.note += "Faint: the peak since the point before. " * has_peaks
            for colour, (name, series) in enumerate(shown):
                chart.line(name, times(series), series[key], colour)
                if has_peaks:
                    chart.line(f"peak: {name}", times(series), series["peak"], colour, faint=True, listed=False)
                chart.line(f"{guide}: {name}", times(series), series[guide], colour, guide=True, listed=False)
            if any(value is not None for value in shown[0][1][guide]):
                chart.note += f"Dashed: the {guide.replace('price', 'optimal price')}."
            yield chart


def _final(folder: Path, summary: Summary) -> Chart:
    chart = Chart(
        "Allocation against the optimum", "optimum (each quantity's units)", "allocation (each quantity's units)"
    )
    every = math.ceil(summary["agents"] / _MOST_DOTS)
    groups: dict[str, list[dict[str, str]]] = {}
    for own in stored.every_nth(folder / "allocation.csv", "name", every):
        for row in itertools.islice(own, _MOST_QUANTITIES):
            if row["optimum"] and row["allocation"]:
                groups.setdefault(row["quantity"], []).append(row)
    for colour, (quantity, rows) in enumerate(groups.items()):
        best, got = ([float(row[key]) for row in rows] for key in ("optimum", "allocation"))
        chart.points(quantity, best, got, colour, [row["name"] for row in rows])
    if optima := [float(row["optimum"]) for rows in groups.values() for row in rows]:
        chart.line("equal", [min(optima), max(optima)], [min(optima), max(optima)], -1, guide=True, listed=False)
    chart.note = "" if summary["error"] is not None else "Other optima may be as good as this one."
    if "phases" in summary:
        chart.note = f"The points show {report_of(summary).phase_allocation}. {chart.note}"
    return chart if len(optima) > 1 else Chart("", "", "")


def _curves(folder: Path, summary: Summary) -> Iterator[Chart]:
    for file, title, (x_column, x_key, x_axis), (y_column, y_key, y_axis) in report_of(summary).curves:
        if table := stored.columns(folder / file):
            chart = Chart(title, x_axis, y_axis)
            chart.line("best policy", table[x_column], table[y_column], 0, marked=True)
            chart.points("this run", [summary.get(x_key)], [summary.get(y_key)], 1)
            yield chart
