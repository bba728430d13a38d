"""What a user should know before trusting a run's figures."""

from typing import Any

from ..protocol.contract import Kind
from ..protocol.text import quote, some
from ..scenarios.plan import Plan
from ..scenarios.scenario import Scenario
from ..servers.meter import BACK
from .judge import Score
from .recording import Recording

_OFF_THE_OPTIMUM = 0.03
_EXPECTED_DROPS = ("unsent", "lost", "partitioned", "stale")  # what faults lead to


def warnings_about(
    scenario: Scenario, plan: Plan, recording: Recording, score: Score | None, lost: list[dict[str, Any]]
) -> list[str]:
    lag = _fell_behind(scenario, recording, score)
    warnings = (
        _not_converged(scenario, score, is_late=lag is not None),
        _lost_agents(plan, [loss["name"] for loss in lost]),
        _came_back(scenario, recording),
        lag,
        _dropped(recording),
    )
    return [warning for warning in warnings if warning]


def _not_converged(scenario: Scenario, score: Score | None, *, is_late: bool) -> str | None:
    if score is None or score.converged is not False:
        return None
    if scenario.faults:
        advice = "Its faults may be why"
    elif is_late:
        advice = "Its speed may be why"
    else:
        advice = scenario.algorithm.advice or f"Try a higher --{scenario.algorithm.length_key}, or other parameters"
    return f"the run has not converged: it ended more than {scenario.tolerance * 100:g}% from the optimum. {advice}"


def _lost_agents(plan: Plan, lost: list[str]) -> str | None:
    agents = [name for name in lost if name not in plan.players or plan.players[name].part.kind is Kind.AGENT]
    return f"lost {some(agents)} in mid-run. The others carried on" if agents else None


def _came_back(scenario: Scenario, recording: Recording) -> str | None:
    returned = sorted({agent for record in recording.roles.values() for _, (agent,) in record.reports[BACK]})
    if not returned or scenario.faults or any(record.outages for record in recording.roles.values()):
        return None
    return f"{some(returned)} fell silent and came back, so some rounds went on without them"


def _fell_behind(scenario: Scenario, recording: Recording, score: Score | None) -> str | None:
    if scenario.conditions.lockstep or not recording.roles:
        return None
    speed, algorithm = scenario.conditions.speed, scenario.algorithm
    allowed_seconds = algorithm.late_limit_seconds(speed)
    if score and (score.distance or 0) > _OFF_THE_OPTIMUM:
        allowed_seconds = min(allowed_seconds, algorithm.telling_lateness(scenario.problem) / speed)
    name, latest = max(recording.roles.items(), key=lambda item: item[1].late_seconds)
    if latest.late_seconds <= allowed_seconds:
        return None
    return (
        f"the cluster fell behind the clock: the timers of {quote(name)} were "
        f"{latest.late_seconds * 1000:,.1f} ms late on average. Try a lower --speed"
    )


def _dropped(recording: Recording) -> str | None:
    dropped = {reason: count for reason, count in recording.dropped().items() if reason not in _EXPECTED_DROPS}
    counts = ", ".join(f"{count:,} {reason.replace('_', ' ')}" for reason, count in dropped.items())
    return f"messages were dropped on receipt: {counts}" if dropped else None
