"""Bovopoulos and Lazar: figures 5.1, 5.2 and 5.4, for `full-information`."""

from collections.abc import Iterator

from apportion.deploy.api import load
from apportion.problems.report import Summary
from apportion.problems.routing.model import RoutingProblem
from apportion.problems.routing.tables import policy_table
from apportion.report.charts import Chart
from apportion.report.page import Section

from .experiments import Experiments

_PARALLEL_BOUNDS = [0.5, 0.55, 0.6, 0.675, 0.75, 0.875, 1.0, 1.25, 1.5, 1.97, 2.5, 3.0]
_TREE_BOUNDS = [0.92, 0.96, 1.0, 1.05, 1.1, 1.15, 1.2, 1.3, 1.4]
_PAPERS_BOUND = 1.97  # of its figure 5.2


def sections(experiments: Experiments) -> list[Section]:
    parallel = experiments.sized(full=_PARALLEL_BOUNDS, quick=[0.5, 0.75])
    bounds = {
        "parallel": parallel,
        "common-buffer": parallel,
        "tree": experiments.sized(full=_TREE_BOUNDS, quick=_TREE_BOUNDS[:2]),
    }
    duration = experiments.sized(full=5000, quick=100)
    cases = [(name, {"parameters.max_delay": bound, "duration": duration}) for name in bounds for bound in bounds[name]]
    runs: dict[str, list[Summary]] = {name: [] for name in bounds}
    seeded = [(name, changes | {"seed": seed}) for seed, (name, changes) in enumerate(cases, start=1)]
    for (name, _), summary in zip(cases, experiments.summaries(seeded), strict=True):
        runs[name].append(summary)

    tree = _throughputs("Figure 5.4: the most throughput of the tree", {"tree": runs.pop("tree")})
    tree.note += " The tree's shape is assumed."
    policy = _routing(experiments.sized(full=_PAPERS_BOUND, quick=0.75))
    charts = [_throughputs("Figure 5.1: the most throughput of three processors", runs), *policy, tree]
    return [Section("full-information", charts)]


def _throughputs(title: str, runs: dict[str, list[Summary]]) -> Chart:
    note = "Lines: the best policy for each bound. Dots: a run of each, with its own seed and measured delay."
    chart = Chart(title, "mean delay (seconds)", "throughput (jobs per second)", note)
    for colour, (name, summaries) in enumerate(runs.items()):
        points = [(each["parameters"]["max_delay"], each["optimal_throughput"]) for each in summaries]
        proven = next((place for place, each in enumerate(summaries) if not each["complete"]), len(points))
        if proven:
            chart.line(name, [x for x, _ in points[:proven]], [y for _, y in points[:proven]], colour)
        if proven < len(points):
            rest = points[max(proven - 1, 0) :]
            chart.line("best found, not proven", [x for x, _ in rest], [y for _, y in rest], colour, guide=True)
        delays, throughputs = ([each[key] for each in summaries] for key in ("mean_delay", "throughput"))
        chart.points(f"runs of {name}", delays, throughputs, colour)
    return chart


def _routing(bound: float) -> Iterator[Chart]:
    """The paper draws arrows in three dimensions. Here each length of the slow queue has a chart."""
    decisions: dict[tuple[int, int, int], dict[str, float]] = {}
    problem = load("parallel", {"parameters.max_delay": bound}).problem
    assert isinstance(problem, RoutingProblem)
    for fast, medium, slow, _, _, to, chance in policy_table(problem).rows:
        decisions.setdefault((slow, fast, medium), {})[to or "turned away"] = chance
    for slow in sorted({state[0] for state in decisions}):
        title = f"Figure 5.2: where a new job goes, with {slow} at the slow server"
        chart = Chart(title, "at the fast server (jobs)", "at the medium server (jobs)")
        chart.note = f"The states that the best policy visits, for a mean delay of {bound:g}."
        states: dict[str, list[tuple[int, int]]] = {
            name: [] for name in ("fast", "medium", "slow", "turned away", "at random")
        }
        for (_, fast, medium), chances in (each for each in decisions.items() if each[0][0] == slow):
            states[next(iter(chances)) if len(chances) == 1 else "at random"].append((fast, medium))
            if len(chances) > 1:
                chart.note += " At random: " + ", ".join(f"{to} {chance:.2f}" for to, chance in chances.items()) + "."
        for colour, (name, places) in enumerate(states.items()):
            if places:
                chart.points(name, [x for x, _ in places], [y for _, y in places], colour)
        yield chart
