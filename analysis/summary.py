"""The documents that `run --json` and `solve --json` print."""

import math
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from ..protocol.contract import Kind
from ..protocol.text import quote, some
from ..scenarios.plan import Plan
from ..scenarios.scenario import Scenario
from ..servers.meter import BACK
from .judge import Judge, Score, Solution
from .links import describe_links
from .recording import Recording
from .recovery import describe_faults

FORMAT = 1

_OFF_THE_OPTIMUM = 0.03
_EXPECTED_DROPS = ("unsent", "lost", "partitioned", "stale")  # what faults lead to


def summarize_solution(judge: Judge, solution: Solution) -> dict[str, Any]:
    summary = _heading(judge.scenario) | {
        "optimal_objective": solution.objective,
        **solution.figures,
        "warnings": judge.scenario.warnings + solution.warnings,
        "optimum": judge.listed(solution.optimum),
    }
    return _without_nan(summary)


def summarize_run(
    judge: Judge, solution: Solution, plan: Plan, recording: Recording, score: Score | None, *, packed: bool
) -> dict[str, Any]:
    scenario = judge.scenario
    conditions = scenario.conditions
    lost = [
        {"name": name, "at": loss.at, "cause": loss.cause}
        for role, loss in judge.losses(plan, recording).items()
        for name in [scenario.problem.agents[agent] for agent in plan.players[role].agents] or [role]
    ]
    summary = _heading(scenario) | {
        "seed": conditions.seed,
        "runtime": recording.runtime,
        "processes": recording.processes,
        "agents": len(scenario.problem.agents),
        "packed": packed,
        "secure": any(player.part.encrypted for player in plan.players.values()),
        "clock": "lockstep" if conditions.lockstep else "wall",
        "speed": None if conditions.lockstep else conditions.speed,
        "status": recording.status,
        "failure": recording.failure,
        scenario.algorithm.length_key: score.length if score else 0,
        "seconds": {"start": recording.start_seconds, "run": recording.run_seconds},
        "converged": score is not None and score.converged,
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
        "faults": describe_faults(scenario, recording, score.course if score else []),
        "dropped": recording.dropped(),
        "lost": lost,
        "parameters": scenario.parameters.values,
        "common_knowledge": scenario.parameters.common_knowledge,
        "warnings": scenario.warnings + solution.warnings + _warnings(scenario, plan, recording, score, lost),
        "allocation": judge.listed(score.allocation) if score else None,
        "optimum": judge.listed(score.optimum) if score else None,
    }
    return _without_nan(summary)


def _heading(scenario: Scenario) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "scenario": scenario.name,
        "algorithm": scenario.algorithm.name,
        "problem": scenario.problem.kind,
    }


def _warnings(
    scenario: Scenario, plan: Plan, recording: Recording, score: Score | None, lost: list[dict[str, Any]]
) -> list[str]:
    warnings, lag = [], list(_fell_behind(scenario, recording, score))
    if score and score.converged is False:
        advice = (
            "Its faults may be why" * bool(scenario.faults)
            or "Its speed may be why" * bool(lag)
            or scenario.algorithm.advice
        )
        advice = advice or f"Try a higher --{scenario.algorithm.length_key}, or other parameters"
        warnings.append(
            f"the run has not converged: it ended more than {scenario.tolerance * 100:g}% from the optimum. " + advice
        )
    agents = [
        loss["name"]
        for loss in lost
        if loss["name"] not in plan.players or plan.players[loss["name"]].part.kind is Kind.AGENT
    ]
    if agents:
        warnings.append(f"lost {some(agents)} in mid-run. The others carried on")
    returned = sorted({agent for record in recording.roles.values() for _, (agent,) in record.reports[BACK]})
    if returned and not (scenario.faults or any(record.outages for record in recording.roles.values())):
        warnings.append(f"{some(returned)} fell silent and came back, so some rounds went on without them")
    warnings += lag
    if dropped := {reason: count for reason, count in recording.dropped().items() if reason not in _EXPECTED_DROPS}:
        counts = ", ".join(f"{count:,} {reason.replace('_', ' ')}" for reason, count in dropped.items())
        warnings.append(f"messages were dropped on receipt: {counts}")
    return warnings


def _fell_behind(scenario: Scenario, recording: Recording, score: Score | None) -> Iterator[str]:
    speed, algorithm = scenario.conditions.speed, scenario.algorithm
    allowed_seconds = algorithm.late_limit_seconds(speed)
    if score and (score.distance or 0) > _OFF_THE_OPTIMUM:
        allowed_seconds = min(allowed_seconds, algorithm.telling_lateness(scenario.problem) / speed)
    latest = max(recording.roles.items(), key=lambda item: item[1].late_seconds, default=None)
    if latest and not scenario.conditions.lockstep and latest[1].late_seconds > allowed_seconds:
        yield (
            f"the cluster fell behind the clock: the timers of {quote(latest[0])} were "
            f"{latest[1].late_seconds * 1000:,.1f} ms late on average. Try a lower --speed"
        )


def _without_nan(summary: dict[str, Any]) -> dict[str, Any]:
    """JSON has no NaN or infinity, so they become null."""

    def clean(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: clean(each) for key, each in value.items()}
        if isinstance(value, list | tuple):
            return [clean(each) for each in value]
        return (float(value) if math.isfinite(value) else None) if isinstance(value, float) else value

    return {key: clean(value) for key, value in summary.items()}
