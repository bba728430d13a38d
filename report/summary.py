"""The documents that `run --json` and `solve --json` print."""

import math
from dataclasses import asdict
from typing import Any

from apportion.problems.plan import Plan
from apportion.problems.problem import Problem
from apportion.problems.scoring.recording import Recording
from apportion.problems.scoring.scorer import Score, Scorer, Solution
from apportion.scenarios.scenario import Scenario

from .conclusion import certificate_for, has_converged
from .links import describe_links
from .recovery import describe_faults
from .run_warnings import certificate_warnings, warnings_about

FORMAT = 1


def summarize_solution(scenario: Scenario, scorer: Scorer[Problem], solution: Solution) -> dict[str, Any]:
    summary = _heading(scenario) | {
        "optimal_objective": solution.objective,
        **solution.figures,
        "certificate": solution.certificate._asdict(),
        "warnings": scenario.warnings + solution.warnings + certificate_warnings(solution.certificate),
        "optimum": scorer.listed(solution.optimum),
    }
    return _without_nan(summary)


def summarize_run(
    scenario: Scenario,
    scorer: Scorer[Problem],
    solution: Solution,
    plan: Plan,
    recording: Recording,
    score: Score | None,
    *,
    packed: bool,
) -> dict[str, Any]:
    conditions, certificate = scenario.conditions, certificate_for(solution, score)
    lost = [
        {"name": name, "at": loss.at, "cause": loss.cause}
        for role, loss in scorer.losses(recording).items()
        for name in [scenario.problem.agents[agent] for agent in plan.roles[role].agents] or [role]
    ]
    summary: dict[str, Any] = _heading(scenario) | {
        "seed": conditions.seed,
        "runtime": recording.runtime,
        "processes": recording.processes,
        "agents": len(scenario.problem.agents),
        "packed": packed,
        "secure": any(planned.config.encrypted for planned in plan.roles.values()),
        **{"clock": None, "speed": None} | conditions.clock.keys(),
        "status": recording.status,
        "failure": recording.failure,
        scenario.algorithm.length_key: score.length if score else 0,
        "seconds": {"start": recording.start_seconds, "run": recording.run_seconds},
        "converged": has_converged(recording, score, certificate),
        "tolerance": scenario.tolerance,
        "certificate": certificate._asdict(),
        "error": None,
        "gap": None,
        "distance": score and score.distance,
        "overshoot": score and score.overshoot,
        "objective": None,
        "optimal_objective": None,
        "servers": {},
        **(score.figures if score else {}),
        "traffic": {kind: asdict(tally) for kind, tally in recording.traffic().items()},
        **describe_links(plan, recording),
        "faults": describe_faults(scenario, recording, score.trajectory if score else []),
        "dropped": recording.dropped(),
        "lost": lost,
        "parameters": scenario.parameters.values,
        "common_knowledge": scenario.parameters.common_knowledge,
        "warnings": scenario.warnings + solution.warnings + certificate_warnings(certificate),
        "allocation": scorer.listed(score.allocation) if score else None,
        "optimum": scorer.listed(score.optimum) if score else None,
    }
    summary["warnings"] += warnings_about(scenario, plan, recording, score, summary)
    return _without_nan(summary)


def _heading(scenario: Scenario) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "scenario": scenario.name,
        "algorithm": scenario.algorithm.name,
        "problem": scenario.problem.kind,
    }


def _without_nan(summary: dict[str, Any]) -> dict[str, Any]:
    """JSON has no NaN or infinity, so they become null."""

    def clean(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: clean(each) for key, each in value.items()}
        if isinstance(value, list | tuple):
            return [clean(each) for each in value]
        return (float(value) if math.isfinite(value) else None) if isinstance(value, float) else value

    return {key: clean(value) for key, value in summary.items()}
