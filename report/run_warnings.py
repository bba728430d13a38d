"""What a user should know before trusting a run's figures, and the likely cause when a run has not converged."""

from typing import Any

from apportion.problems.plan import Plan
from apportion.problems.scoring.certificate import LIMIT, Certificate
from apportion.problems.scoring.recording import Recording
from apportion.problems.scoring.scorer import Score
from apportion.protocol.messages.contract import Kind
from apportion.protocol.roles.rounds import BACK
from apportion.protocol.text import quote, some
from apportion.scenarios.scenario import Scenario

_OFF_THE_OPTIMUM = 0.03
_EXPECTED_DROPS = ("unsent", "lost", "partitioned", "stale")  # faults cause these, so they get no warning
_JITTER = 0.05  # on the wall clock a healthy server may miss the latest demand in this fraction of the rounds


def certificate_warnings(certificate: Certificate) -> list[str]:
    if certificate.holds:
        return []
    return [
        f"the optimum is not proven, so no run is judged against it: its certificate has a violation of "
        f"{certificate.violation:.2g} and a gap of {certificate.gap:.2g}, and each should be at most {LIMIT:g}"
    ]


def warnings_about(
    scenario: Scenario, plan: Plan, recording: Recording, score: Score | None, summary: dict[str, Any]
) -> list[str]:
    """The warnings that arise from the run itself. Every other key of `summary` must already be filled in."""
    lag, slowness = _fell_behind(scenario, recording, score), _slow_link(scenario, recording, score)
    is_far = score is not None and summary["converged"] is False and recording.status != "failed"
    cause = _likely_cause(scenario, recording, summary, is_late=lag is not None, is_slow=slowness is not None)
    why = f"it ended more than {scenario.tolerance * 100:g}% from the optimum"
    if score and score.shortcoming:
        why = score.shortcoming
    elif not cause:
        cause = scenario.algorithm.advice or f"Try a higher --{scenario.algorithm.length_key}, or other parameters"
    warnings = (
        f"the run has not converged: {why}{'. ' * bool(cause)}{cause}" if is_far else None,
        _cheaper_than_the_optimum(scenario, summary, is_far=is_far),
        _lost_agents(plan, recording, [loss["name"] for loss in summary["lost"]]),
        _cut_links(recording),
        _discrepancy(scenario, recording, score),
        _came_back(scenario, recording),
        lag,
        slowness,
        _dropped(recording),
    )
    return [warning for warning in warnings if warning]


def _likely_cause(
    scenario: Scenario, recording: Recording, summary: dict[str, Any], *, is_late: bool, is_slow: bool
) -> str:
    """A sentence on why the run may not have converged. It is empty if nothing went wrong."""
    faults, kinds = scenario.faults, {fault["kind"] for fault in summary["faults"]}
    causes = {
        "messages were lost": faults.loss or (summary["dropped"].get("unsent") and not (kinds or summary["lost"])),
        "messages were slow": faults.delay or faults.jitter or is_slow,
        "links were cut": kinds & {"cut", "partition"},
        "roles crashed or were lost": "crash" in kinds or summary["lost"],
        "processes fell silent": "silence" in kinds or _returned(recording),
        "an agent ignored its signal": "cheat" in kinds,
        "clocks drifted apart": faults.clock_drift and scenario.conditions.clock.has_deadlines,
        "the cluster could not keep up with its speed": is_late,
    }
    if found := [words for words, applies in causes.items() if applies]:
        return f"The likely cause is that {', and that '.join(found)}"
    return "It was interrupted before its end" if recording.status == "interrupted" else ""


def _cheaper_than_the_optimum(scenario: Scenario, summary: dict[str, Any], *, is_far: bool) -> str | None:
    """There is no warning for a small saving in a run that has converged. The verdict's facts mention it."""
    if not (why := summary.get("below_optimum")):
        return None
    best = summary["optimal_objective"]
    is_large = best - summary["objective"] > scenario.tolerance * abs(best)
    return f"the cost is below the optimum only because {why}" if is_far or is_large else None


def _lost_agents(plan: Plan, recording: Recording, lost: list[str]) -> str | None:
    agents = [name for name in lost if name not in plan.roles or plan.roles[name].config.kind is Kind.AGENT]
    if not agents or recording.status == "failed":
        return None
    return f"lost {some(agents)} in mid-run. The others carried on"


def _cut_links(recording: Recording) -> str | None:
    links = dict.fromkeys(cut.ends for cut in recording.cuts)
    if not links:
        return None
    sender, receiver = next(iter(links))
    others = f", and {len(links) - 1:,} more as listed under faults" * (len(links) > 1)
    return f"the link from {quote(sender)} to {quote(receiver)} was cut{others}"


def _discrepancy(scenario: Scenario, recording: Recording, score: Score | None) -> str | None:
    if score is None or (worst := score.discrepancy) is None:
        return None
    has_dropouts = any(record.loss or record.outages for record in recording.roles.values())
    is_troubled = any((scenario.faults, recording.cuts, recording.silences, _returned(recording), has_dropouts))
    if not (is_troubled or not scenario.conditions.clock.has_deadlines or worst.part > _JITTER):
        return None
    return (
        f"what the agents took differs from what their servers heard, in {worst.part * 100:.2g}% of the rounds. "
        f"In round {worst.at:,} they took {worst.taken:.4g} of {quote(worst.resource)}, and {quote(worst.server)} "
        f"heard {worst.heard:.4g}. The scores go by what they took"
    )


def _returned(recording: Recording) -> list[str]:
    return sorted({agent for record in recording.roles.values() for _, (agent,) in record.reports[BACK]})


def _came_back(scenario: Scenario, recording: Recording) -> str | None:
    returned = _returned(recording)
    if not returned or scenario.faults or any(record.outages for record in recording.roles.values()):
        return None
    return f"{some(returned)} fell silent and came back, so some rounds went on without them"


def _allowed_seconds(scenario: Scenario, score: Score | None) -> float:
    """How late a timer or a message may be before that puts a run on the wall clock in doubt."""
    speed, algorithm = scenario.conditions.clock.speed, scenario.algorithm
    if score and (score.distance or 0) > _OFF_THE_OPTIMUM:
        return min(algorithm.late_limit_seconds(speed), algorithm.telling_lateness(scenario.problem) / speed)
    return algorithm.late_limit_seconds(speed)


def _fell_behind(scenario: Scenario, recording: Recording, score: Score | None) -> str | None:
    if not scenario.conditions.clock.has_deadlines or not recording.roles:
        return None
    name, latest = max(recording.roles.items(), key=lambda item: item[1].late_seconds)
    if latest.late_seconds <= _allowed_seconds(scenario, score):
        return None
    return (
        f"the cluster fell behind the clock: the timers of {quote(name)} were "
        f"{latest.late_seconds * 1000:,.1f} ms late on average. Try a lower --speed"
    )


def _slow_link(scenario: Scenario, recording: Recording, score: Score | None) -> str | None:
    link = recording.slowest
    if link is None or not scenario.conditions.clock.has_deadlines or score is None or score.converged:
        return None
    if link.seconds <= _allowed_seconds(scenario, score):
        return None
    return (
        f"messages from {quote(link.sender)} to {quote(link.receiver)} took {link.seconds * 1000:,.1f} ms, "
        "which is long at this speed. Try a lower --speed"
    )


def _dropped(recording: Recording) -> str | None:
    dropped = {reason: count for reason, count in recording.dropped().items() if reason not in _EXPECTED_DROPS}
    counts = ", ".join(f"{count:,} {reason.replace('_', ' ')}" for reason, count in dropped.items())
    return f"messages were dropped on receipt: {counts}" if dropped else None
