"""Makes the runs of the papers' page, and reads their tables back."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from apportion.deploy.api import Result, load, run
from apportion.formulas.arrays import Floats
from apportion.problems.report import Summary
from apportion.report import stored
from apportion.scenarios.catalog import open_scenario
from apportion.scenarios.data import ScenarioData
from apportion.studies.trials import StudyError, Trial, Workers

_T = TypeVar("_T")

Columns = dict[str, Floats]
"""By their header. An empty cell is NaN."""

GUIDE = -1
"""The colour of a line that is there to compare with."""


@dataclass
class Experiments:
    """Runs built-in scenarios in the simulator. Their run folders go into `folder`."""

    folder: Path
    quick: bool

    def __post_init__(self) -> None:
        self._numbers = itertools.count()

    def sized(self, *, full: _T, quick: _T) -> _T:
        return quick if self.quick else full

    def run(self, scenario: str, changes: dict[str, Any] | None = None) -> Result:
        return run(load(scenario, changes), sim=True, out=self.folder / str(next(self._numbers)))

    def summaries(self, cases: Iterable[tuple[str, dict[str, Any]]]) -> list[Summary]:
        """Of many runs, made on every core. Each case is a scenario with its changes."""
        outcomes = Workers().all([Trial(ScenarioData.of(open_scenario(name)), changes) for name, changes in cases])
        for summary in (outcome.summary for outcome in outcomes if outcome.summary["failure"]):
            raise StudyError(f"a run of {summary['scenario']} failed: {summary['failure']}")
        return [outcome.summary for outcome in outcomes]


def columns(result: Result, file: str) -> Columns:
    return _as_arrays(stored.columns(result.folder / file))


def by_holder(result: Result, file: str, holder: str = "agent") -> dict[str, dict[str, Columns]]:
    """A table of a run, by quantity and then by agent or server."""
    tables: dict[str, dict[str, Columns]] = {}
    for (quantity, name), unread in stored.grouped(result.folder / file, "quantity", holder).items():
        tables.setdefault(quantity, {})[name] = _as_arrays(stored.numbers(*unread))
    return tables


def xy(x: Floats, y: Floats) -> tuple[list[float], list[float]]:
    """As a chart takes them."""
    return x.tolist(), y.tolist()


def _as_arrays(series: stored.Series) -> Columns:
    return {key: np.array(values, dtype=np.float64) for key, values in series.items()}
