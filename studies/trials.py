"""One run of a study, and what is kept of it."""

import tempfile
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from apportion.deploy.hooks import LauncherHooks
from apportion.deploy.runner import Options, Run
from apportion.deploy.simulator.simulator import deliveries, simulate
from apportion.problems.problem import Problem
from apportion.problems.registry import KINDS, scorer_for
from apportion.problems.scoring.scorer import ratio
from apportion.protocol.messages.contract import Kind
from apportion.protocol.roles.faults.wrapper import CHEATED
from apportion.report.links import role_loads
from apportion.scenarios.data import ScenarioData
from apportion.scenarios.scenario import Scenario

from .central import central_plan
from .outcome import Outcome

_REMEMBERED_PROBLEMS = 4
_BULKY = {"allocation", "optimum", "phases"}.union(*(kind.report.long_keys for kind in KINDS.values()))

_problems: dict[str, Problem] = {}  # a problem caches its solutions, so trials with other seeds and faults reuse it


@dataclass(frozen=True)
class Trial:
    """One run of a study: a scenario, and the changes that are made to it."""

    data: ScenarioData
    changes: dict[str, Any] = field(default_factory=dict)
    central: bool = False  # run the central baseline in place of the algorithm
    leak: bool = False  # measure only what each kind of role can learn, in the simulator


class StudyError(RuntimeError):
    """Raised when a study cannot go on, for example because a worker process was killed. Its text gives the cause."""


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
