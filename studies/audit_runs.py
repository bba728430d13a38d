"""Runs the experiments of `apportion audit`."""

from collections import defaultdict
from pathlib import Path
from typing import Any

from apportion.inputs.source import Source
from apportion.problems.registry import ALGORITHMS
from apportion.report.summary import FORMAT
from apportion.scenarios.catalog import open_scenario
from apportion.scenarios.data import ScenarioData
from apportion.scenarios.plugins import find_algorithm
from apportion.scenarios.scaling import resized

from .audit_figures import GROWN, GROWTH, HEALTHY, Runs, describe_audit, experiments
from .trials import StudyError, Trial, Workers

_Planned = list[tuple[int, str, Trial]]  # with the column and the experiment


def built_in_cases(names: list[str] | None) -> list[ScenarioData]:
    """Of those algorithms, or of all."""
    cases = []
    for name in names or ALGORITHMS:
        scenario, agents, changes = find_algorithm(Source(Path(), "--algorithm", text=""), name).audit_case
        data = ScenarioData.of(open_scenario(scenario)).changed({"algorithm": name} | changes)
        cases.append(resized(data, agents) if agents else data)
    return cases


def run_audit(cases: list[ScenarioData], seeds: int, workers: Workers) -> dict[str, Any]:
    """The healthy runs come first, as they show which experiments apply. Faults in a scenario are left out."""
    cases = [data.changed({"faults": {}}) for data in cases]
    scenarios = [data.read() for data in cases]
    grown = [resized(r, GROWTH * len(s.problem.agents)) for r, s in zip(cases, scenarios, strict=True)]
    columns: list[Runs] = [defaultdict(list) for _ in cases]

    def seeded(column: int, experiment: str, data: ScenarioData, changes: dict[str, Any]) -> _Planned:
        first = scenarios[column].conditions.seed
        return [(column, experiment, Trial(data, changes | {"seed": first + more})) for more in range(seeds)]

    def play(planned: _Planned) -> None:
        for (column, experiment, _), outcome in zip(planned, workers.all([each[2] for each in planned]), strict=True):
            columns[column][experiment].append(outcome)

    play(
        [each for column, data in enumerate(cases) for each in seeded(column, HEALTHY, data, {})]
        + [seeded(column, GROWN, data, {})[0] for column, data in enumerate(grown)]
    )
    for data, runs in zip(cases, columns, strict=True):
        for failure in filter(None, (outcome.summary["failure"] for outcomes in runs.values() for outcome in outcomes)):
            raise StudyError(f"{data.label} fails even with no fault: {failure}")
    play(
        [
            each
            for column, data in enumerate(cases)
            for experiment, changes in experiments(columns[column][HEALTHY][0]).items()
            for each in seeded(column, experiment, data, changes)
        ]
    )
    return {"format": FORMAT, "study": "audit", "seeds": seeds, "columns": [describe_audit(runs) for runs in columns]}
