"""The figures of a sweep's runs, and their means over the seeds with confidence intervals."""

import json
import math
import statistics
from typing import Any

from scipy import special

from apportion.problems.scoring.scorer import Sheet
from apportion.protocol.messages.traffic import COUNTS
from apportion.report.verdict import best_known, report_of

from .outcome import Outcome

CONFIDENCE = 0.95
COLUMNS = ("metric", "n", "mean", "sd", "ci_low", "ci_high")

_SCORES = ("distance", "error", "gap", "objective", "optimal_objective", "overshoot", "mean_delay", "peak_in_flight")


def metrics(outcome: Outcome) -> dict[str, float]:
    summary, planes = outcome.summary, outcome.by_plane()
    if summary["status"] != "finished":
        return {"failed": 1}
    recoveries = [fault["recovered_after"] for fault in summary["faults"] if fault["back_at"] is not None]
    scores = {key: summary.get(key) for key in (*_SCORES, "overload", "converged")}
    scores["recovered_after"] = max(recoveries) if recoveries and None not in recoveries else None
    traffic = {key: planes["all"][key] for key in COUNTS} | {"signal_wire_bytes": planes["signal"]["wire_bytes"]}
    return {key: float(value) for key, value in scores.items() if value is not None} | traffic | {"failed": 0}


def labels(outcome: Outcome) -> dict[str, Any] | None:
    """What the run's objective and distance are, for the headers and the note of the table. None if the run failed."""
    summary = outcome.summary
    if summary["status"] != "finished":
        return None
    report = report_of(summary)
    name, unit = report.objective(summary)
    parts = list(report.distance_parts(summary))
    return {"objective": name, "unit": unit, "compared_with": best_known(summary), "distance_parts": parts}


def summarize_point(runs: list[dict[str, float]]) -> list[dict[str, Any]]:
    """Each metric's mean over the runs, with a confidence interval from Student's t. One run gives no interval."""
    rows = []
    for metric in dict.fromkeys(metric for run in runs for metric in run):
        values = [run[metric] for run in runs if metric in run]
        count, mean = len(values), statistics.fmean(values)
        cells: tuple[float | None, ...] = (None, None, None)
        if count > 1:
            deviation = statistics.stdev(values)
            half = float(special.stdtrit(count - 1, (1 + CONFIDENCE) / 2)) * deviation / math.sqrt(count)
            cells = (deviation, mean - half, mean + half)
        rows.append(dict(zip(COLUMNS, (metric, count, mean, *cells), strict=True)))
    return rows


def sweep_sheet(document: dict[str, Any]) -> Sheet:
    rows = (
        (
            *(json.dumps(value) if isinstance(value, list | dict) else value for value in point["values"].values()),
            *row.values(),
        )
        for point in document["points"]
        for row in point["metrics"]
    )
    return Sheet((*document["vary"], *COLUMNS), rows)
