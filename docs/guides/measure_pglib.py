"""Prints the table of power-grid.md: python docs/guides/measure_pglib.py FOLDER

FOLDER is a copy of PGLib-OPF. Its BASELINE.md lists each case with its number of buses and its published DC cost.
"""

import re
import sys
import tempfile
from collections import Counter, defaultdict
from pathlib import Path

from apportion.deploy import InputError, load, run, solve
from apportion.scenarios.importers import import_file

MOST_BUSES, MOST_BUSES_FOR_ADMM = 2000, 500
LENGTHS = (25, 50, 100, 200, 400, 1000, 2000)
GROUPS = {"": "typical", "api": "congested", "sad": "small angle limits"}
PUBLISHED = re.compile(r"(?m)^\| (pglib_opf_\w+) \| (\d+) \| \d+ \| (\S+) \|")


def ends_close(scenario: Path, rounds: int) -> bool:
    """Whether `admm` ends within 0.1% of the least cost and of the balance, with no line above 101% of its limit."""
    summary = run(load(scenario, rounds=rounds), sim=True, out=False).summary
    used, capacity = (summary["servers"]["grid"][key]["power"] for key in ("used", "capacity"))
    ratios = summary["objective"] / summary["optimal_objective"], used / capacity
    return all(abs(ratio - 1) <= 0.001 for ratio in ratios) and summary["overload"] <= 0.01


def rounds_needed(scenario: Path) -> int | None:
    """The shortest of the lengths that ends close to the optimum, as all the longer ones do."""
    needed = None
    for rounds in reversed(LENGTHS):
        if not ends_close(scenario, rounds):
            break
        needed = rounds
    return needed


def main(folder: Path, scenario: Path) -> None:
    outcomes, needed = Counter(), defaultdict(Counter)
    for name, buses, published in PUBLISHED.findall((folder / "BASELINE.md").read_text(encoding="utf-8")):
        if int(buses) > MOST_BUSES:
            continue
        group = name.partition("__")[2]
        case = folder / group / f"{name}.m"
        try:
            scenario.write_text(import_file("matpower", case, lines="powermodels").checked_text(case), encoding="utf-8")
            solution = solve(load(scenario))
        except InputError as error:
            outcomes["refused, and published as infeasible" if published == "inf." else f"{name}: {error}"] += 1
            continue
        cost = solution["optimal_objective"]
        if max(solution["certificate"]["violation"], solution["certificate"]["gap"]) > 1e-6:
            outcomes[f"{name}: not certified"] += 1
        elif f"{cost:.4e}" == published:
            outcomes["certified, with the published cost"] += 1
        else:
            outcomes[f"{name}: {cost:.4e} against {published}"] += 1
        if int(buses) <= MOST_BUSES_FOR_ADMM:
            needed[GROUPS[group]][rounds_needed(scenario)] += 1
    for outcome, cases in outcomes.most_common():
        print(f"{cases:3} {outcome}")
    print(
        "\n| cases |", " | ".join(f"{rounds:,} rounds" for rounds in LENGTHS), "|\n" + "|---" * (len(LENGTHS) + 1) + "|"
    )
    for group, counts in needed.items():
        so_far = [sum(counts[each] for each in LENGTHS if each <= rounds) for rounds in LENGTHS]
        print(f"| {group} ({counts.total()}) |", " | ".join(map(str, so_far)), "|")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1]), Path(scratch, "case.toml"))
