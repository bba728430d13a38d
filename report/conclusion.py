"""The rules for the verdict that all problems share. They keep a verdict from claiming more than the run showed."""

from apportion.problems.plan import Plan
from apportion.problems.problem import Problem
from apportion.problems.scoring.certificate import Certificate, worst_of
from apportion.problems.scoring.recording import Recording
from apportion.problems.scoring.scorer import Score, Scorer, Solution
from apportion.protocol.text import some


def why_no_agent_is_left(scorer: Scorer[Problem], plan: Plan, recording: Recording) -> str | None:
    """The cause of failure if every agent was lost while the scenario still had one present, and otherwise None."""
    problem, length = scorer.spec.problem, scorer.spec.conditions.length
    takes_part = problem.join <= length
    planned, actual = problem.leave[takes_part].max(), scorer.departures(plan, recording)[takes_part].max()
    if actual >= min(planned, length):
        return None
    losses = {name: loss for name, loss in scorer.losses(recording).items() if len(plan.roles[name].agents)}
    names = [problem.agents[agent] for name in losses for agent in plan.roles[name].agents]
    last = max(losses.values())
    return f"no agent was left from {actual:g} on: lost {some(names)}, the last of which {last.cause}"


def certificate_for(solution: Solution, score: Score | None) -> Certificate:
    """The worse of the solution's certificate and the score's. A run that lost agents is scored by further optima."""
    return worst_of([solution.certificate, *([score.certificate] if score else [])])


def has_converged(recording: Recording, score: Score | None, certificate: Certificate) -> bool | None:
    if score is None or recording.status == "failed":
        return False
    return score.converged if certificate.holds else None
