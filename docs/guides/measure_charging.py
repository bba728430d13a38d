"""Prints the last table of charging-site.md: python docs/guides/measure_charging.py WORKPLACE.csv BOULDER.csv

The two logs are the workplace records of Asensio et al. (Scientific Data, 2021) and the City of Boulder's open data.
"""

import sys
import tempfile
from pathlib import Path

from apportion.deploy import load, run
from apportion.scenarios.importers import import_file

WORKPLACE_DAYS = ("2015-09-02", "2015-09-23", "2015-09-25", "2015-10-01")
BOULDER_DAYS = ("2018-04-14", "2018-05-17", "2018-05-22", "2018-05-23")
# A label, the options of `apportion import charging`, and the keys of `--set`.
VARIATIONS = (
    ("20 kW", {}, {}),
    ("10 kW", {"capacity": 10.0}, {}),
    ("20 kW, with 30% of the signals lost", {}, {"faults.loss": 0.3}),
    ("20 kW, with a delay of two rounds on each hop", {}, {"faults.delay": 2}),
    ("20 kW, `--round-seconds 60`", {"round_seconds": 60.0}, {}),
    ("20 kW, `--min-power 1.4`", {"min_power": 1.4}, {}),
    ("20 kW, `--min-power 4.1`", {"min_power": 4.1}, {}),
    ("20 kW, `--min-power 6.6`", {"min_power": 6.6}, {}),
)
MONTHS = ({"day": "2015-08-23", "days": 40, "capacity": 20.0}, {"day": "2015-09-01", "days": 30, "capacity": 10.0})


def simulate(log: Path, changes: dict, **options) -> dict:
    with tempfile.TemporaryDirectory() as folder:
        scenario = Path(folder, "site.toml")
        imported = import_file("charging", log, **{"capacity": 20.0} | options)
        scenario.write_text(imported.checked_text(log), encoding="utf-8")
        return run(load(scenario, changes), sim=True, out=False).summary


def span(values: list[float], form: str) -> str:
    return " to ".join(dict.fromkeys(format(value, form) for value in (min(values), max(values))))


def print_row(label: str, summaries: list[dict]) -> None:
    deliveries = [summary["delivery"] for summary in summaries]
    cells = (
        label,
        span([summary["agents"] for summary in summaries], "d"),
        span([each["best"] / each["asked"] for each in deliveries], ".0%"),
        span([each["delivered"] / each["best"] for each in deliveries], ".1%"),
        f"{100 * max(summary['overshoot'] for summary in summaries):.3g}%",
    )
    print("|", " | ".join(cells), "|", flush=True)


def main(workplace: Path, boulder: Path) -> None:
    days = [(workplace, day) for day in WORKPLACE_DAYS] + [(boulder, day) for day in BOULDER_DAYS]
    print("| case | cars | best delivery, of the demand | delivered, of the best | most over the limit |")
    print("|---" * 5 + "|")
    for label, options, changes in VARIATIONS:
        print_row(label, [simulate(log, changes, day=day, **options) for log, day in days])
    for options in MONTHS:
        print_row("{days} days from {day}, at {capacity:g} kW".format(**options), [simulate(workplace, {}, **options)])


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
