"""Piovesan, Abdallah, Tanner, Jerez and Khoury: figures 3 to 6, for `sampling`."""

import io
from collections.abc import Iterator

import numpy as np

from apportion.deploy.api import Result, load
from apportion.problems.words import Table
from apportion.report.charts import Chart
from apportion.report.page import Section

from .experiments import Experiments, xy

TABLE_I = [(0.01, 0.01), (0.01, 0.005), (0.005, 0.01), (0.005, 0.005), (0.005, 0.001), (0.001, 0.005), (0.001, 0.001)]
"""The level α and the risk δ of each sample size."""

_WEIGHTS = {"bandwidth": "w1", "cpu": "w2", "storage": "w3"}  # the columns of the scenario's table


def sections(experiments: Experiments) -> list[Section]:
    pairs = experiments.sized(full=TABLE_I, quick=TABLE_I[:3:2])
    chart, table = _sample_sizes(experiments, pairs, runs=experiments.sized(full=12, quick=2))
    level, risk = pairs[-1]
    single = experiments.run("hosts", {"parameters.level": level, "parameters.risk": risk})
    return [Section("sampling on hosts", [chart, *_against_weights(single)], tables=[table])]


def _sample_sizes(experiments: Experiments, pairs: list[tuple[float, float]], runs: int) -> tuple[Chart, Table]:
    """Every run has a seed of its own. With one seed, a larger sample would contain the smaller, and never do worse."""
    cases = [{"parameters.level": level, "parameters.risk": risk} for level, risk in pairs for _ in range(runs)]
    summaries = experiments.summaries(("hosts", case | {"seed": seed}) for seed, case in enumerate(cases, start=1))
    samples = np.array([summary["rounds"] for summary in summaries[::runs]])
    utilities = np.array([summary["objective"] for summary in summaries]).reshape(len(pairs), runs)
    means, deviations, bests = utilities.mean(axis=1), utilities.std(axis=1, ddof=1), utilities.max(axis=1)

    note = f"{runs} runs each, with seeds 1 to {len(cases)}. The bars are one standard deviation."
    chart = Chart("Figure 3: utility by the number of samples", "samples (placements)", "utility (total)", note)
    chart.line("mean", *xy(samples, means), 0, marked=True)
    chart.interval(deviations.tolist(), deviations.tolist())
    chart.points("best", *xy(samples, bests), 1)
    rows = [
        [f"{level:g}", f"{risk:g}", f"{count:,}", *(f"{figure:.2f}" for figure in figures)]
        for (level, risk), count, *figures in zip(pairs, samples, means, deviations, bests, strict=True)
    ]
    header = ("level α", "risk δ", "samples", "mean", "standard deviation", "best")
    note = f"No placement of this instance has a utility above {summaries[0]['optimal_objective']:.2f}."
    return chart, Table(header, rows, names=0, title="The utilities in figure 3", note=note)


def _against_weights(result: Result) -> Iterator[Chart]:
    guests = np.genfromtxt(io.BytesIO(load("hosts").tables["guests.csv"]), delimiter=",", names=True)
    for figure, (resource, column) in enumerate(_WEIGHTS.items(), start=4):
        weights, amounts = guests[column], result.allocation[:, result.quantities.index(resource)]
        fit, ends = np.polyfit(weights, amounts, 1), np.array([weights.min(), weights.max()])
        note = (
            f"The best of {result.summary['rounds']:,} samples. "
            f"The line has slope {fit[0]:.2f}, and the correlation is {np.corrcoef(weights, amounts)[0, 1]:.2f}."
        )
        title = f"Figure {figure}: {resource} against its weight"
        chart = Chart(title, f"weight ({column})", f"allocation (units of {resource})", note)
        chart.points("agents", *xy(weights, amounts), 0, result.names)
        chart.line("least squares", *xy(ends, np.polyval(fit, ends)), 1)
        yield chart
