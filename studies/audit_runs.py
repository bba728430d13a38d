"""Runs the experiments of `apportion audit`."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from apportion.inputs.errors import InputError
from apportion.problems.registry import KINDS
from apportion.report.summary import FORMAT
from apportion.scenarios.data import ScenarioData
from apportion.scenarios.scaling import resized

from . import audit_experiments as names
from .audit_experiments import GROWTH, HEALTHY, LEVELS, Runs, changes_for, experiments, name_of, search
from .audit_figures import describe_column, describe_table
from .trials import StudyError, Trial
from .workers import Workers

_MOST_FOR_LEAK = 300_000  # agents times rounds, as every message of such a run is kept


class _Column:
    """One algorithm on one scenario, with the outcomes of its experiments so far."""

    def __init__(self, data: ScenarioData, seeds: int | None) -> None:
        self.data = data.changed({"faults": {}})
        self.scenario = self.data.read()
        first = self.scenario.conditions.seed
        self.seeds = list(range(first, first + (seeds or self.scenario.algorithm.audit_case.seeds)))
        self.runs: Runs = {}

    def trials(self, experiment: str, changes: dict[str, Any], seeds: int | None = None, **kind: bool) -> "_Planned":
        """The trials of an experiment for its next `seeds` seeds, or for all that are left."""
        left = self.seeds[len(self.runs.get(experiment, ())) :][:seeds]
        return [(self, experiment, Trial(self.data, changes | {"seed": seed}, **kind)) for seed in left]

    def first_trials(self) -> "_Planned":
        planned = self.trials(HEALTHY, {})
        with contextlib.suppress(InputError):  # a power grid or a listed graph cannot be resized
            grown = resized(self.data, GROWTH * len(self.scenario.problem.agents))
            planned.append((self, names.GROWN, replace(planned[0][2], data=grown)))
        return planned

    def later_trials(self) -> "_Planned":
        problem, healthy = self.scenario.problem, self.runs[HEALTHY][0]
        planned = [each for name, changes in experiments(healthy).items() for each in self.trials(name, changes)]
        if KINDS[problem.kind].leak and len(problem.agents) * healthy.length <= _MOST_FOR_LEAK:
            planned += self.trials(names.LEAK, {}, leak=True)
            with contextlib.suppress(InputError):  # the algorithm cannot mask its demands
                self.data.read({"masked": True})
                planned += self.trials(names.MASKED, {"masked": True}, 1)
                planned += self.trials(names.MASKED_LEAK, {"masked": True}, 1, leak=True)
        return planned

    def raised_trials(self) -> "_Planned":
        """The next level of each fault that has been tried, and has not yet broken the algorithm."""
        planned = []
        for fault in LEVELS if name_of("delay", names.DELAY) in self.runs else ():
            if (level := (state := search(fault, self.runs)).next_level) is not None:
                changes = changes_for(fault, level, self.runs[HEALTHY][0])
                planned += self.trials(name_of(fault, level), changes, state.more_seeds)
        return planned

    @property
    def table_key(self) -> tuple[Any, ...]:
        """Columns with the same key share a table. It includes the optimum, which an algorithm's bounds may change."""
        scenario, best = self.scenario, self.runs[HEALTHY][0].summary["optimal_objective"]
        entries = self.data.fingerprint("name", "servers", "agents")
        return scenario.problem.kind, entries, scenario.conditions.length, *self.seeds, f"{best or 0:.7g}"


_Planned = list[tuple[_Column, str, Trial]]  # with the name of the experiment


def run_audit(
    cases: list[ScenarioData], seeds: int | None, workers: Workers, notes: Sequence[str] = ()
) -> dict[str, Any]:
    """Returns the audit's summary. A scenario's own faults are ignored. `notes` are warnings about the cases."""
    for note in notes:
        workers.on_warning(note)
    columns = [_Column(data, seeds) for data in cases]
    with workers.kept_alive() as kept:
        tables = _experiment(columns, kept)
    positions = {id(column): position for position, table in enumerate(tables) for column in table}
    return {
        "format": FORMAT,
        "study": "audit",
        "seeds": min(len(column.seeds) for column in columns),
        "warnings": list(notes),
        "tables": [describe_table(first.runs, first.seeds) for first, *_ in tables],
        "columns": [describe_column(column.runs) | {"table": positions[id(column)]} for column in columns],
    }


def _experiment(columns: list[_Column], workers: Workers) -> list[list[_Column]]:
    """The healthy runs come first, as they show which experiments apply. Returns the columns of each table."""

    def play(planned: _Planned) -> None:
        for (column, experiment, _), outcome in zip(planned, workers.all([each[2] for each in planned]), strict=True):
            column.runs.setdefault(experiment, []).append(outcome)

    play([each for column in columns for each in column.first_trials()])
    tables: dict[tuple[Any, ...], list[_Column]] = {}
    for column in columns:
        for failure in filter(None, (each.summary["failure"] for runs in column.runs.values() for each in runs)):
            raise StudyError(f"{column.data.label} fails even with no fault: {failure}")
        tables.setdefault(column.table_key, []).append(column)
    central = [each for first, *_ in tables.values() for each in first.trials(names.CENTRAL, {}, 1, central=True)]
    play([each for column in columns for each in column.later_trials()] + central)
    while raised := [each for column in columns for each in column.raised_trials()]:
        play(raised)
    return list(tables.values())
