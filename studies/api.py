"""The studies from Python. Each returns a list of flat dictionaries, and writes nothing unless it is given `out`."""

import functools
import os
import tempfile
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Literal

import numpy as np

from apportion.inputs.errors import InputError
from apportion.protocol.roles.config import path_of
from apportion.scenarios.catalog import open_scenario
from apportion.scenarios.data import ScenarioData
from apportion.scenarios.scenario import Scenario, read_scenario

from .audit_cases import audit_cases
from .audit_figures import audit_sheet
from .audit_runs import run_audit
from .folder import claim, save_study
from .overhead_figures import overhead_records
from .overhead_runs import measure_overhead, overhead_trials
from .sweep_runs import Sweep
from .workers import Workers

Record = dict[str, Any]
AnyScenario = str | os.PathLike[str] | Scenario
Folder = str | os.PathLike[str] | Literal[False] | None


def sweep(
    scenario: AnyScenario,
    vary: Mapping[str, Iterable[Any]] | None = None,
    *,
    seeds: int = 5,
    changes: Mapping[str, Any] | None = None,
    sim: bool = True,
    scheduler: str | None = None,
    out: Folder = None,
    **keys: Any,
) -> list[Record]:
    """Runs every combination of the values in `vary`, which go by dotted key, with each seed.

        sweep("cloud", {"faults.loss": [0, 0.1], "algorithm": ["aimd", "admm"]}, seeds=10, rounds=500)

    It returns a record for each run, with the varied keys, `seed` and the run's figures. `changes` and the further
    keyword arguments apply to every run, as in `load`. With `out`, the same call resumes a sweep that was cut short.
    """
    variations = {key: _values(f"vary[{key!r}]", values) for key, values in (vary or {}).items()}
    planned = Sweep(_data(scenario, _changes(changes, keys)), variations, _count("seeds", seeds))
    folder = _claimed(out)
    with tempfile.TemporaryDirectory() as journal:
        document = planned.run(folder or Path(journal), _workers(sim, scheduler))
    _save(folder, document)
    return planned.records()


def audit(
    scenarios: AnyScenario | Iterable[AnyScenario] = (),
    algorithms: str | type | Iterable[str | type] = (),
    *,
    seeds: int | None = None,
    changes: Mapping[str, Any] | None = None,
    sim: bool = True,
    scheduler: str | None = None,
    out: Folder = None,
    **keys: Any,
) -> list[Record]:
    """Scores each algorithm on each scenario under faults. By default that is every algorithm, on a small case.

    It returns a record for each algorithm, scenario and `figure`, with the `median`, `min` and `max` over the seeds,
    and the median's confidence interval from `low` to `high`.
    """
    listed = [scenarios] if isinstance(scenarios, str | os.PathLike | Scenario) else scenarios
    names = _plain([algorithms] if isinstance(algorithms, str | type) else list(algorithms))
    if "algorithm" in (given := _changes(changes, keys)):
        names.append(given.pop("algorithm"))
    workers = _workers(sim, scheduler)
    cases, notes = audit_cases([functools.partial(_data, each) for each in listed], names, given)
    folder = _claimed(out)
    document = run_audit(cases, None if seeds is None else _count("seeds", seeds), workers, notes)
    _save(folder, document)
    header, rows = audit_sheet(document)
    return [dict(zip(header, row, strict=True)) for row in rows]


def overhead(
    scenario: AnyScenario,
    agents: int | Iterable[int] = (10, 100, 1000),
    *,
    changes: Mapping[str, Any] | None = None,
    sim: bool = True,
    scheduler: str | None = None,
    out: Folder = None,
    **keys: Any,
) -> list[Record]:
    """Measures what the scenario's messages cost with each number of agents, and returns a record for each."""
    sizes = [_count("agents", each) for each in _values("agents", agents if isinstance(agents, Iterable) else [agents])]
    trials, folder = overhead_trials(_data(scenario, _changes(changes, keys)), sizes), _claimed(out)
    document = measure_overhead(trials, _workers(sim, scheduler))
    _save(folder, document)
    return overhead_records(document)


def _data(scenario: AnyScenario, changes: Mapping[str, Any]) -> ScenarioData:
    if isinstance(scenario, Scenario):
        return ScenarioData.of(scenario.source).changed(changes)
    for warning in read_scenario(source := open_scenario(scenario), changes).warnings:
        _warn(warning)
    return ScenarioData.of(source)


def _changes(changes: Mapping[str, Any] | None, keys: Mapping[str, Any]) -> dict[str, Any]:
    given: dict[str, Any] = _plain({**(changes or {}), **{key: each for key, each in keys.items() if each is not None}})
    return given


def _plain(value: Any) -> Any:
    """As a scenario file would hold it. An algorithm may be given as its class, and a number as numpy's."""
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    return (
        path_of(value)
        if isinstance(value, type)
        else value.tolist()
        if isinstance(value, np.generic | np.ndarray)
        else value
    )


def _values(name: str, values: Iterable[Any]) -> list[Any]:
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable) or not (listed := _plain(list(values))):
        raise InputError(f"{name}: must be a list with at least one value, not {values!r:.100}")
    return [value for position, value in enumerate(listed) if value not in listed[:position]]


def _count(name: str, value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < 1:
        raise InputError(f"{name}: must be a whole number from 1, not {value!r:.100}")
    return int(value)


def _warn(text: str) -> None:
    warnings.warn(text, stacklevel=2)


def _workers(sim: bool, scheduler: str | None) -> Workers:
    return Workers(sim=sim, scheduler=scheduler, on_warning=_warn)


def _claimed(out: Folder) -> Path | None:
    return claim(Path(out), "") if out else None


def _save(folder: Path | None, document: dict[str, Any]) -> None:
    if folder:
        save_study(folder, document)
