"""The paper on dynamic buffer allocation: figure 3, for `slot-exchange` against `fixed-slots`."""

from apportion.problems.words import Table, number
from apportion.report.charts import Chart
from apportion.report.page import Section

from .experiments import GUIDE, Experiments, by_holder, columns, xy

_TIME = "time (model time units)"


def sections(experiments: Experiments) -> list[Section]:
    length = {"duration": experiments.sized(full=200_000, quick=10_000)}
    moving = experiments.run("hotspot", length)
    fixed = experiments.run("hotspot", length | {"algorithm": "fixed-slots", "parameters": {}})
    results = {"slot-exchange": moving, "fixed-slots": fixed}

    note = "The hot spot moves every 50,000 time units. Dashed: the least loss in the long run."
    losses = Chart("Figure 3: loss with moving and with fixed slots", _TIME, "summed loss (probability)", note)
    for colour, (name, result) in enumerate(results.items()):
        series = columns(result, "series")
        losses.line(name, *xy(series["time"], series["objective"]), colour)
    losses.line("optimum", *xy(series["time"], series["optimal_objective"]), GUIDE, guide=True, listed=False)

    slots = Chart("The slots behind figure 3", _TIME, "slots (jobs)", "The paper has no such figure.")
    for colour, (name, own) in enumerate(by_holder(moving, "server_series", "server")["slots"].items()):
        slots.line(name, *xy(own["time"], own["value"]), colour)

    rows = [[name, number(result.summary["objective"], 4)] for name, result in results.items()]
    rows.append(["the best division in each phase", number(moving.summary["optimal_objective"], 4)])
    table = Table(("slots", "summed loss"), rows, title="Over the whole run")
    return [Section("slot-exchange on hotspot", [losses, slots], tables=[table])]
