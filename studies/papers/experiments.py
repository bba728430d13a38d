"""Makes the runs of the papers' page, and sorts their tables for drawing."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from apportion.deploy.api import Result, load, run
from apportion.formulas.arrays import Floats
from apportion.problems.report import Summary
from apportion.scenarios.catalog import open_scenario
from apportion.scenarios.data import ScenarioData
from apportion.studies.trials import StudyError, Trial
from apportion.studies.workers import Workers

_T = TypeVar("_T")
_NAMES = ("agent", "server", "quantity")

Columns = dict[str, Floats]
"""A table's columns by their headers. An empty cell is NaN."""

GUIDE = -1
"""The colour of a reference line."""


@dataclass
class Experiments:
    """Runs built-in scenarios in the simulator. No run writes a folder."""

    quick: bool

    def sized(self, *, full: _T, quick: _T) -> _T:
        return quick if self.quick else full

    def run(self, scenario: str, changes: dict[str, Any] | None = None) -> Result:
        return run(load(scenario, changes), sim=True, out=False)

    def summaries(self, cases: Iterable[tuple[str, dict[str, Any]]]) -> list[Summary]:
        """Runs the cases on every core, and returns their summaries. Each case is a scenario with its changes."""
        outcomes = Workers().all([Trial(ScenarioData.of(open_scenario(name)), changes) for name, changes in cases])
        for summary in (outcome.summary for outcome in outcomes if outcome.summary["failure"]):
            raise StudyError(f"a run of {summary['scenario']} failed: {summary['failure']}")
        return [outcome.summary for outcome in outcomes]


def columns(result: Result, table: str) -> Columns:
    """The numeric columns of one of a run's tables."""
    own = result.tables[table]
    return {key: np.array(cells, dtype=np.float64) for key, cells in own.items() if key not in _NAMES}


def by_holder(result: Result, table: str, holder: str = "agent") -> dict[str, dict[str, Columns]]:
    """A table of a run, by quantity and then by agent or server."""
    rows: dict[str, dict[str, list[int]]] = {}
    own, numbers = result.tables[table], columns(result, table)
    for row, (quantity, name) in enumerate(zip(own["quantity"], own[holder], strict=True)):
        rows.setdefault(quantity, {}).setdefault(name, []).append(row)
    return {
        quantity: {name: {key: cells[picked] for key, cells in numbers.items()} for name, picked in holders.items()}
        for quantity, holders in rows.items()
    }


def xy(x: Floats, y: Floats) -> tuple[list[float], list[float]]:
    """Converts two arrays to the lists that a chart takes."""
    return x.tolist(), y.tolist()
