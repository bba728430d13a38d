"""The papers' plots of one run, from the tables in its folder."""

import itertools
import math
from collections.abc import Iterator
from pathlib import Path

from . import stored
from .charts import Chart
from .stored import Series
from .verdict import Summary, names_in, objective_of

_MOST_QUANTITIES = 4
_MOST_DOTS = 1500
_MOST_FAULTS = 20
_UNITS = {
    "rate": ("Rate", "rate (jobs per time unit)"),
    "queued": ("Jobs waiting", "waiting (jobs)"),
    "jobs": ("Jobs present", "present (jobs)"),
    "slots": ("Slots", "slots (jobs)"),
    "loss": ("Loss", "loss (part of the arrivals)"),
    "window": ("Window", "window (jobs)"),
    "multiplier": ("Multiplier η", "η (per job)"),
}
_OBJECTIVE_UNITS = {"throughput": "jobs per time unit", "delay": "time units", "summed loss": "probability"}


def time_axis(summary: Summary) -> str:
    return "time (rounds)" if "rounds" in summary else "time (model time units)"


def times(series: Series) -> list[float | None]:
    return series.get("round") or series.get("time") or []


def distances(series: Series) -> Iterator[tuple[str, list[float | None]]]:
    """Each kind that the run has, in percent."""
    for key in ("error", "gap"):
        if any(series.get(key, ())):
            yield key, [100 * value if value else None for value in series[key]]


def run_charts(folder: Path, summary: Summary, most_lines: int) -> list[Chart]:
    over_time = [
        *_scores(stored.columns(folder / "series.csv"), summary),
        *_paths(folder / "agent_series.csv", "agent", summary, most_lines),
        *_paths(folder / "server_series.csv", "server", summary, most_lines),
    ]
    for chart, fault in itertools.product(over_time, summary.get("faults", [])[:_MOST_FAULTS]):
        end = summary.get("rounds", summary.get("duration")) if fault["back_at"] is None else fault["back_at"]
        chart.shade(f"{fault['kind']}: {names_in(fault)}", fault["at"], end)
    return [
        chart
        for chart in (*over_time[:1], _final(folder, summary), *over_time[1:], *_studies(folder, summary))
        if chart
    ]


def _scores(series: Series, summary: Summary) -> Iterator[Chart]:
    best, objective = "bound" if summary.get("bound") else "optimum", objective_of(summary)
    chart = Chart(f"Distance from the {best}", time_axis(summary), "distance (%)", log_y=True)
    for colour, (name, values) in enumerate(distances(series)):
        chart.line(name, times(series), values, colour)
    yield chart
    unit = _OBJECTIVE_UNITS.get(objective, "the scenario's units")
    chart = Chart(f"{objective.capitalize()} over time", time_axis(summary), f"{objective} ({unit})")
    chart.line("run", times(series), series.get("objective", []), 0)
    chart.line(best, times(series), series.get("optimal_objective", []), -1, guide=True)
    yield chart


def _paths(path: Path, who: str, summary: Summary, most_lines: int) -> Iterator[Chart]:
    """A chart for each quantity, with a line for each of an even spread of the agents or servers."""
    groups = stored.grouped(path, "quantity", who)
    quantities = [
        each for each in dict.fromkeys(key[0] for key in groups) if summary["problem"] == "share" or each in _UNITS
    ]
    for quantity in quantities[:_MOST_QUANTITIES]:
        lines = [(name, series) for (each, name), series in groups.items() if each == quantity]
        shown = [(name, stored.numbers(*unread)) for name, unread in lines[:: math.ceil(len(lines) / most_lines)]]
        total = summary["agents"] if who == "agent" else len(lines)
        note = f"{len(shown)} of {total:,} {who}s. " if len(shown) < total else ""
        title, axis = _UNITS.get(quantity, ("", ""))
        if summary["problem"] == "share":
            title, axis = f"{'Share' if who == 'agent' else 'Use'} of {quantity}", f"amount (units of {quantity})"
        guide = "capacity" if "capacity" in shown[0][1] else "optimum"
        plots = [(Chart(f"{title}, by {who}", time_axis(summary), axis, note), "value", guide)]
        if "marginal_cost" in shown[0][1]:
            axis = f"marginal cost (cost per unit of {quantity})"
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
    return chart if len(optima) > 1 else Chart("", "", "")


def _studies(folder: Path, summary: Summary) -> Iterator[Chart]:
    if curve := stored.columns(folder / "curve.csv"):
        chart = Chart("Throughput against delay", "mean delay (time units)", "throughput (jobs per time unit)")
        chart.line("best policy", curve["mean_delay"], curve["throughput"], 0, marked=True)
        chart.points("this run", [summary.get("mean_delay")], [summary.get("throughput")], 1)
        yield chart
    if costs := stored.columns(folder / "spares.csv"):
        chart = Chart("Cost by the number of spares", "spares (units)", "cost (per time unit)")
        chart.line("best policy", costs["spares"], costs["cost"], 0, marked=True)
        chart.points("this run", [summary.get("spares")], [summary["objective"]], 1)
        yield chart
