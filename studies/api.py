"""The studies' Python interface. Each returns a list of flat dictionaries, and writes files only if given `out`."""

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
    """Runs every combination of the values in `vary` with several seeds, as `apportion sweep` does.

        sweep("cloud", {"faults.loss": [0, 0.1], "algorithm": ["aimd", "admm"]}, seeds=10, rounds=500)

    `scenario` is a built-in name, the path of a scenario file or a run folder, or what `load` returns. `vary` maps
    dotted keys of the scenario to the values to try. `seeds` is the number of runs of each combination, with seeds that
    count up from the scenario's. `changes` and further keyword arguments change the scenario for every run, as in
    `load`. If `algorithm` is varied, each parameter in `vary` or `changes` applies to the algorithms that have it. A
    varied parameter is None in the records of the other algorithms, which are not run again for each of its values.

    The runs use the simulator on every core. With `sim=False` they run one after another as real processes, and with
    `scheduler` on the Dask cluster at that address. `out` is a folder for `summary.json`, a CSV file and `report.html`.
    If a sweep with `out` is interrupted, the same call resumes it.

    Returns a dictionary for each run. It holds the varied keys, `seed`, the scores (such as `distance`, `error`,
    `objective` and `converged`), the run's total traffic (such as `messages` and `wire_bytes`), `failed`, and the cause
    of a failure in `failure`. A figure that only some runs have is None in the others.

    Raises `InputError` for bad input, before any run starts, and `StudyError` if the sweep cannot go on.
    """
    variations = {key: _values(f"vary[{key!r}]", values) for key, values in (vary or {}).items()}
    source = ScenarioData.of(scenario.source).source() if isinstance(scenario, Scenario) else open_scenario(scenario)
    planned = Sweep(source, _changes(changes, keys), variations, _count("seeds", seeds))
    if not isinstance(scenario, Scenario):
        for warning in planned.warnings:
            _warn(warning)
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
    """Scores algorithms under message loss, delay, clock drift, crashes and cheating, as `apportion audit` does.

    `scenarios` is one scenario or several, each in any form that `sweep` takes. `algorithms` is one algorithm or
    several, each a name or a class. Every algorithm is audited on every scenario. With no algorithms, each scenario
    keeps its own. With no scenarios, each algorithm gets a small built-in case. With neither, every built-in algorithm
    is audited.

    `seeds` is the number of seeds, by default 5 to 15 depending on the problem. `changes`, further keyword arguments,
    `sim`, `scheduler` and `out` work as in `sweep`, but an audit cannot be resumed.

    Returns a dictionary for each `algorithm`, `scenario` and `figure`. It holds the figure's `median`, `min` and `max`
    over the seeds, and an interval from `low` to `high`. With 5 seeds or more, that is a 90% confidence interval of the
    median.

    Raises `InputError` for bad input, and `StudyError` if a run fails even with no fault or the audit cannot go on.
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
    """Measures how a scenario's traffic grows with the number of agents, as `apportion overhead` does.

    `agents` is one number of agents or several. For each, the scenario's agents are repeated or thinned out evenly, and
    its capacities or rates are scaled to match. `scenario`, `changes`, further keyword arguments, `sim`, `scheduler`
    and `out` work as in `sweep`, but this study cannot be resumed.

    Returns a dictionary for each number of agents, the smallest first. Its main keys are:

    - `agents`, and the run's `distance` from the optimum.
    - `messages`, `information_bits`, `payload_bytes` and `wire_bytes`, each per `unit`, which is a round or a job.
    - `busiest_wire_bytes`: what the busiest process sent and received per round, or per time unit.
    - `time_to_0.01` and `wire_bytes_to_0.01`: the time and the bytes until the run stayed within 1% of the optimum, or
      None if it never did. There are such keys for 0.1 and 0.001 too.
    - `central_wire_bytes`: the total bytes of sending all the data to one planner and receiving its answer.

    Raises `InputError` for bad input, and `StudyError` if a run fails or the study cannot go on.
    """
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
    """Converts a value to what a scenario file would hold: a class to its import path, and numpy values to Python's."""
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
