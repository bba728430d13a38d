"""Dalalah: figures 3 to 5, for `delay-rate`."""

from apportion.problems.words import Table, number
from apportion.report.charts import Chart
from apportion.report.page import Section

from .experiments import Columns, Experiments, by_holder, xy

_TIME = "time (hours)"
_IN_THE_PAPER = [("16.667", "0.07222"), ("33.333", "0.0444"), ("33.333", "0.0444")]  # each agent's rate and η


def sections(experiments: Experiments) -> list[Section]:
    tandem, shifts = (by_holder(experiments.run(name), "agent_series") for name in ("tandem", "shifts"))
    multipliers = Chart("Figure 4: the agents' multipliers in tandem", _TIME, "multiplier η (per job)")
    for colour, (name, own) in enumerate(tandem["multiplier"].items()):
        multipliers.line(name, *xy(own["time"], own["value"]), colour)
    rows = [
        [name, number(own["value"][-1]), rate, number(tandem["multiplier"][name]["value"][-1], 4), multiplier]
        for (name, own), (rate, multiplier) in zip(tandem["rate"].items(), _IN_THE_PAPER, strict=True)
    ]
    table = Table(("agent", "rate", "in the paper", "multiplier", "in the paper"), rows, title="At the end of tandem")
    charts = [
        _rates("Figure 3: the agents' rates in tandem", tandem["rate"]),
        multipliers,
        _rates("Figure 5: rates as agents come and go in shifts", shifts["rate"]),
    ]
    return [Section("delay-rate", charts, tables=[table])]


def _rates(title: str, agents: dict[str, Columns]) -> Chart:
    chart = Chart(title, _TIME, "rate (jobs per hour)", "Dashed: the optimum.")
    for colour, (name, own) in enumerate(agents.items()):
        chart.line(name, *xy(own["time"], own["value"]), colour)
        chart.line(f"optimum: {name}", *xy(own["time"], own["optimum"]), colour, guide=True, listed=False)
    return chart
