"""Runs many variations of a scenario for a study: on every core, on a Dask cluster, or one cluster after another."""

import contextlib
import importlib
import multiprocessing
import os
import signal
import sys
import types
import tempfile
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent import futures
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from apportion.deploy.hooks import LauncherHooks
from apportion.deploy.runner import Options, Run
from apportion.deploy.simulator.simulator import deliveries, simulate
from apportion.inputs.errors import InputError
from apportion.problems.problem import Problem
from apportion.problems.registry import KINDS, scorer_for
from apportion.problems.scoring.scorer import ratio
from apportion.protocol.messages.contract import Kind
from apportion.protocol.roles.faults.wrapper import CHEATED
from apportion.protocol.text import quote
from apportion.report.links import role_loads
from apportion.report.verdict import is_proven
from apportion.scenarios.data import ScenarioData
from apportion.scenarios.scenario import Scenario

from .central import central_plan
from .outcome import Outcome

_CONNECT_SECONDS = 10
_REMEMBERED_PROBLEMS = 4
_BULKY = {"allocation", "optimum", "phases"}.union(*(kind.report.long_keys for kind in KINDS.values()))

_problems: dict[str, Problem] = {}  # each keeps what has been solved of it, which other seeds and faults can use


@dataclass(frozen=True)
class Trial:
    """One run of a study: a scenario, and the changes that are made to it."""

    data: ScenarioData
    changes: dict[str, Any] = field(default_factory=dict)
    central: bool = False  # run the central baseline in place of the algorithm
    leak: bool = False  # measure only what each kind of role can learn, in the simulator


class StudyError(RuntimeError):
    """A study cannot go on."""


@dataclass(frozen=True, kw_only=True)
class Workers:
    """Where a study's trials run."""

    sim: bool = True
    scheduler: str | None = None  # Dask's address
    on_progress: Callable[[int, int], None] = lambda done, total: None
    on_warning: Callable[[str], None] = lambda text: None

    def each(self, trials: Sequence[Trial]) -> Iterator[tuple[int, Outcome]]:
        """Each trial's position and outcome, as they finish."""
        if self.scheduler is not None and not self.sim:
            raise InputError("--scheduler runs the simulator, and does not go with --cluster")
        self.on_progress(0, len(trials))
        if self.scheduler is not None:
            finished = _on_dask(trials, self.scheduler)
        elif self.sim and min(_cores(), len(trials)) > 1 and not any(map(_is_of_this_process, trials)):
            finished = _on_every_core(trials)
        else:
            finished = ((position, run_trial(trial, sim=self.sim)) for position, trial in enumerate(trials))
        with contextlib.closing(finished):
            for done, each in enumerate(finished, start=1):
                if "certificate" in (summary := each[1].summary) and not is_proven(summary):
                    self.on_warning(f"{summary['scenario']}: distances are from an optimum that is not proven")
                yield each
                self.on_progress(done, len(trials))

    def all(self, trials: Sequence[Trial]) -> list[Outcome]:
        return [outcome for _, outcome in sorted(self.each(trials), key=lambda each: each[0])]


def run_trial(trial: Trial, *, sim: bool = True) -> Outcome:
    scenario = _read(trial)
    if trial.central:
        return _run_central(trial.data, scenario)
    if trial.leak:
        return _run_leak(scenario)
    run = Run(scenario, Options(sim=sim))
    with tempfile.TemporaryDirectory() as logs:
        recording, score, summary = run.play(LauncherHooks(), Path(logs))
    given: dict[str, set[str]] = {}
    for planned in run.plan.roles.values():
        config = planned.config
        given.setdefault(config.kind.value, set()).update(config.settings, config.rule.settings if config.rule else ())
    loads: dict[str, dict[str, float]] = {}
    for name, load in role_loads(run.plan, recording).items():
        planned = run.plan.roles[name]
        names = [scenario.problem.agents[agent] for agent in planned.agents] or [name]
        loads.setdefault(planned.config.kind.value, {}).update(dict.fromkeys(names, load["wire_bytes"]))
    loads.setdefault(Kind.AGENT, dict.fromkeys(scenario.problem.agents, 0.0))
    positions = [point.at for point in score.trajectory] if score else []
    return Outcome(
        summary={key: value for key, value in summary.items() if key not in _BULKY},
        trajectory=score.trajectory if score else [],
        marks=list(zip(positions, recording.wire_bytes_until(np.array(positions)), strict=False)),
        amounts_taken=run.scorer.amounts_taken(score.allocation) if score else {},
        given={kind: sorted(names) for kind, names in given.items()},
        loads=loads,
        cheated=any(record.reports[CHEATED] for record in recording.roles.values()),
    )


def _read(trial: Trial) -> Scenario:
    scenario = trial.data.read(trial.changes)
    resolved = replace(trial.data, document=scenario.document)
    key = resolved.fingerprint("algorithm", "parameters", "servers", "agents", *scenario.problem.own_keys)
    if key not in _problems and len(_problems) >= _REMEMBERED_PROBLEMS:
        _problems.clear()
    return replace(scenario, problem=_problems.setdefault(key, scenario.problem))


def _run_central(data: ScenarioData, scenario: Scenario) -> Outcome:
    with np.errstate(all="ignore"):
        recording = simulate(central_plan(data), scenario.conditions, LauncherHooks(), count_as_unpacked=True)
        scorer, distance = scorer_for(scenario), None
        shares = [values for name in scorer.holders for _, values in recording.roles[name].samples if values]
        if shares:
            optimum = scorer.solve().optimum
            distance = ratio(np.abs(shares - optimum).sum(), np.abs(optimum).sum())
    traffic = {kind: asdict(tally) for kind, tally in recording.traffic().items()}
    return Outcome(summary={"traffic": traffic, "distance": distance, "failure": recording.failure})


def _run_leak(scenario: Scenario) -> Outcome:
    measure = KINDS[scenario.problem.kind].leak
    assert measure is not None
    # A pack masks the sum of its agents' demands, which would hide them even with no mask.
    run = Run(
        scenario, Options(sim=True, processes=len(scenario.problem.agents) if scenario.document.get("masked") else 1)
    )
    with np.errstate(all="ignore"):
        heard, recording = deliveries(run.plan, scenario.conditions)
        score = run.scorer.score(run.plan, recording)
        return Outcome(
            summary={"leak": measure(scenario, run.plan, heard, score.allocation) if score else {}, "failure": None}
        )


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _on_every_core(trials: Sequence[Trial]) -> Generator[tuple[int, Outcome], None, None]:
    others = set(multiprocessing.active_children())
    pool = futures.ProcessPoolExecutor(min(_cores(), len(trials)), multiprocessing.get_context("spawn"), _serve_parent)
    try:
        with _main_module_hidden():  # the workers start as the first trials are submitted
            pending = {pool.submit(run_trial, trial): position for position, trial in enumerate(trials)}
        for future in futures.as_completed(pending):
            yield pending.pop(future), future.result()
    except futures.BrokenExecutor as error:
        raise StudyError("a worker process was killed, perhaps for want of memory") from error
    finally:
        for worker in set(multiprocessing.active_children()) - others:
            worker.terminate()
        pool.shutdown()


def _is_of_this_process(trial: Trial) -> bool:
    """An algorithm that is defined in a script or a notebook cannot be imported by a worker."""
    return str(trial.data.document["algorithm"]).startswith("__main__:")


@contextlib.contextmanager
def _main_module_hidden() -> Iterator[None]:
    """Or else each worker would run the user's script again, and with it the study."""
    main, sys.modules["__main__"] = sys.modules["__main__"], types.ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


def _serve_parent() -> None:
    """A worker leaves Ctrl-C to its parent, and does not outlive it."""

    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()


def _on_dask(trials: Sequence[Trial], address: str) -> Generator[tuple[int, Outcome], None, None]:
    try:
        distributed: Any = importlib.import_module("distributed")
    except ImportError:
        raise InputError("--scheduler needs Dask. Install it with: pip install 'apportion[dask]'") from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {quote(address)}: no Dask scheduler answers there: {error}") from None
    with client:
        pending = {client.submit(run_trial, trial, pure=False): position for position, trial in enumerate(trials)}
        try:
            for future in distributed.as_completed(list(pending)):
                yield pending.pop(future), future.result()
        except (distributed.KilledWorker, futures.CancelledError, ImportError, OSError) as error:
            raise StudyError(f"Dask could not finish a run. Its workers need apportion installed. {error!r}") from error
