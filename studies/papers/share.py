"""Alam, Shorten, Wirth and Yu: figures 2 to 8 for `aimd`, and 10 to 12 for `omega`."""

from collections.abc import Iterator

import numpy as np

from apportion.deploy.api import Result
from apportion.report.charts import Chart
from apportion.report.page import Section

from .experiments import GUIDE, Columns, Experiments, by_holder, columns, xy

_TIME = "time (rounds)"
_AMOUNT = "amount (units)"
_ERROR_BARS = 20

_Paths = dict[str, dict[str, Columns]]  # by resource and agent


def sections(experiments: Experiments) -> list[Section]:
    cloud = experiments.run("cloud", {"rounds": experiments.sized(full=30_000, quick=200)})
    parking = experiments.run("parking", {"rounds": experiments.sized(full=3000, quick=100)})
    return [
        Section(f"aimd on cloud, for {cloud.summary['rounds']:,} rounds", list(_divisible(cloud))),
        Section(f"omega on parking, for {parking.summary['rounds']:,} rounds", list(_binary(parking))),
    ]


def _divisible(result: Result) -> Iterator[Chart]:
    paths, ending = by_holder(result, "agent_series"), by_holder(result, "last_rounds")
    shown = result.names[:2]

    chart = Chart("Figure 2: average allocations", _TIME, _AMOUNT, "Dashed: the optimum.")
    for colour, (name, own) in enumerate(_of_agents(paths, shown)):
        chart.line(name, *xy(own["round"], own["value"]), colour)
        chart.line(f"optimum: {name}", *xy(own["round"], own["optimum"]), colour, guide=True, listed=False)
    yield chart

    chart = Chart("Figure 3: allocations in the last 50 rounds", _TIME, _AMOUNT, "Dashed: the running average.")
    for colour, (name, own) in enumerate(_of_agents(ending, shown)):
        chart.line(name, *xy(own["round"], own["share"]), colour)
        chart.line(f"average: {name}", *xy(own["round"], own["average"]), colour, guide=True, listed=False)
    yield chart

    yield _marginal_costs("Figure 4", result, paths)

    chart = Chart("Figure 5: distance from the optimum", _TIME, _AMOUNT, "Of each average allocation.")
    for colour, (name, own) in enumerate(_of_agents(paths, shown)):
        chart.line(name, *xy(own["round"], np.abs(own["value"] - own["optimum"])), colour)
    yield chart

    series = columns(result, "series")
    ratios = series["objective"] / series["optimal_objective"]
    note = f"It ends at {ratios[-1]:.3f}. It can be below 1 while the averages add up to less than the capacity."
    chart = Chart("Figure 6: cost over the optimal cost", _TIME, "cost ratio (1 is the optimum)", note)
    chart.line("ratio", *xy(series["round"], ratios), 0)
    chart.line("optimum", *xy(series["round"], np.ones_like(ratios)), GUIDE, guide=True, listed=False)
    yield chart

    sums = {
        resource: {"round": _any(agents)["round"], "total": np.sum([own["value"] for own in agents.values()], axis=0)}
        for resource, agents in paths.items()
    }
    yield _totals("Figure 7: sum of the average allocations", result, sums)
    yield _last_totals("Figure 8", result, ending)


def _binary(result: Result) -> Iterator[Chart]:
    paths = by_holder(result, "agent_series")
    first, second = paths.values()
    traced = list(first)
    shown = [traced[0], traced[len(traced) // 2], traced[-1]]  # one of each class

    axis = "average (units)"
    chart = Chart("Figure 10: average allocations", _TIME, axis, "One agent of each class.")
    for colour, (name, own) in enumerate(_of_agents(paths, shown)):
        chart.line(name, *xy(own["round"], own["value"]), colour)
    yield chart

    note = "Only the sum over both resources is unique at the optimum. Dashed: that sum."
    chart = Chart("Figure 10, with both resources added up", _TIME, axis, note)
    for colour, name in enumerate(shown):
        value, optimum = (first[name][key] + second[name][key] for key in ("value", "optimum"))
        chart.line(name, *xy(first[name]["round"], value), colour)
        chart.line(f"optimum: {name}", *xy(first[name]["round"], optimum), colour, guide=True, listed=False)
    yield chart

    yield _marginal_costs("Figure 11", result, {result.quantities[0]: first})
    yield _last_totals("Figure 12", result, by_holder(result, "last_rounds"))


def _of_agents(paths: _Paths, names: list[str]) -> list[tuple[str, Columns]]:
    return [(f"{name}, {resource}", agents[name]) for name in names for resource, agents in paths.items()]


def _any(agents: dict[str, Columns]) -> Columns:
    """The first agent's columns, for reading those that are the same for every agent."""
    return next(iter(agents.values()))


def _marginal_costs(figure: str, result: Result, paths: _Paths) -> Chart:
    chart = Chart(f"{figure}: the agents' marginal costs", _TIME, "marginal cost (per unit)")
    for colour, (resource, agents) in enumerate(paths.items()):
        rounds, price = _any(agents)["round"], _any(agents)["price"]
        rows = np.linspace(1, len(rounds) - 1, _ERROR_BARS).astype(int)
        marginals = np.array([own["marginal_cost"][rows] for own in agents.values()])
        deviations = marginals.std(axis=0).tolist()
        chart.line(resource, *xy(rounds[rows], marginals.mean(axis=0)), colour, marked=True)
        chart.interval(deviations, deviations)
        chart.line(f"price: {resource}", *xy(rounds, price), colour, guide=True, listed=False)
        over = f"{len(agents)} of the {len(result.names)}" if len(agents) < len(result.names) else "all"
        chart.note = f"Mean and standard deviation over {over} agents. Dashed: the optimal price."
    return chart


def _last_totals(figure: str, result: Result, ending: _Paths) -> Chart:
    totals = {resource: _any(agents) for resource, agents in ending.items()}
    return _totals(f"{figure}: total allocation in the last 50 rounds", result, totals)


def _totals(title: str, result: Result, totals: dict[str, Columns]) -> Chart:
    capacity = {key: amount for own in result.summary["servers"].values() for key, amount in own["capacity"].items()}
    chart = Chart(title, _TIME, _AMOUNT, "Dashed: the capacity.")
    for colour, (resource, own) in enumerate(totals.items()):
        level = np.full_like(own["round"], capacity[resource])
        chart.line(resource, *xy(own["round"], own["total"]), colour)
        chart.line(f"capacity: {resource}", *xy(own["round"], level), colour, guide=True, listed=False)
    return chart
