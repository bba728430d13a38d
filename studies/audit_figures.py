"""How decentralized an algorithm is: which experiments to run on it, and the scorecard of what they showed.

The experiments follow from what its healthy runs were seen to do. Nothing here knows an algorithm's name.
"""

import math
import statistics
from collections.abc import Iterator, Sequence
from typing import Any

from apportion.problems.scoring.scorer import Sheet, ratio
from apportion.protocol.messages.contract import Kind
from apportion.protocol.messages.message import Plane

from .outcome import Outcome, growth_exponent

LOSSES = (0.01, 0.1, 0.3)
DELAY = 2  # rounds, or times between two of an agent's jobs
DRIFT = 0.02
CRASH = (0.4, 0.5)  # the part of the run for which a role is down
GROWTH = 4  # times the agents

HEALTHY, GROWN, CHEAT = "healthy", "grown", "cheat"

Runs = dict[str, list[Outcome]]
"""By experiment, with one for each seed."""


def experiments(healthy: Outcome) -> dict[str, dict[str, Any]]:
    """The changes that each makes to the scenario."""
    summary, length = healthy.summary, healthy.length
    signals = [link for link in summary["links"] if link["plane"] == Plane.SIGNAL]
    changes: dict[str, dict[str, Any]] = {}
    if signals:
        changes |= {f"loss {loss:.0%}": {"faults.loss": loss} for loss in LOSSES}
        between = 1 if healthy.unit == "round" else length * len(healthy.loads[Kind.AGENT]) / max(healthy.units, 1)
        changes["delay"] = {"faults.delay": DELAY * between}
    changes["own clocks"] = {"clock": "wall", "faults.clock_drift": DRIFT}
    at, back_at = (math.ceil(part * length) if healthy.unit == "round" else part * length for part in CRASH)
    for kind in Kind:
        if kind in healthy.loads:
            crash = {"name": _busiest(healthy, kind), "at": at, "back_at": max(back_at, at + (back_at == at))}
            changes[f"{kind} down"] = {"faults.crash": [crash]}
    if any(link["to"] == Kind.AGENT for link in signals):
        changes[CHEAT] = {"faults.cheat": [{"name": _cheater(healthy)}]}
    return changes


def _busiest(outcome: Outcome, kind: Kind) -> str:
    return max(outcome.loads[kind], key=outcome.loads[kind].__getitem__)


def _cheater(outcome: Outcome) -> str:
    """The agent with the median share."""
    names = sorted(outcome.amounts_taken, key=outcome.amounts_taken.__getitem__) or list(outcome.loads[Kind.AGENT])
    return names[len(names) // 2]


def describe_audit(runs: Runs) -> dict[str, Any]:
    """One column of the scorecard."""
    healthy = runs[HEALTHY]
    first, summary = healthy[0], healthy[0].summary
    figures: dict[str, Sequence[float | None]] = {
        "signal bits": [each.by_plane(each.units)["signal"]["information_bits"] for each in healthy],
        "wire bytes": [each.by_plane(each.units)["all"]["wire_bytes"] for each in healthy],
        "busiest bytes": [_load(each) for each in healthy],
        "busiest growth": [
            growth_exponent([small.summary["agents"], large.summary["agents"]], [_load(small), _load(large)])
            for small, large in zip(healthy, runs[GROWN], strict=False)
        ],
        "overshoot": [each.summary["overshoot"] for each in healthy],
    }
    for name, outcomes in runs.items():
        if name.endswith(" down"):
            faults = [(each.summary["faults"] or [{}])[0] for each in outcomes]
            figures[f"{name}: worst"] = [fault.get("worst_distance") for fault in faults]
            figures[f"{name}: recovery"] = [fault.get("recovered_after") for fault in faults]
        if name not in (GROWN, CHEAT):
            figures[name] = [each.summary["distance"] for each in outcomes]
    faulty = zip(*(outcomes for name, outcomes in runs.items() if name not in (GROWN, CHEAT)), strict=True)
    overshoots = [
        [each.summary["overshoot"] for each in seed if each.summary["overshoot"] is not None] for seed in faulty
    ]
    figures["worst overshoot"] = [max(seed, default=None) for seed in overshoots]
    if CHEAT in runs:
        changes = [_cheating(_cheater(first), *pair) for pair in zip(healthy, runs[CHEAT], strict=True)]
        figures["cheater gains"], figures["others lose"] = zip(*changes, strict=True)
    return {
        **{key: summary[key] for key in ("scenario", "algorithm", "agents", "links")},
        "length": first.length,
        "unit": first.unit,
        "bound": summary.get("bound", False),
        "given": first.given,
        "common_knowledge": list(summary["common_knowledge"]),
        "busiest": summary["busiest"]["kind"],
        "figures": {name: _spread(values) for name, values in figures.items()},
        "failures": sorted(
            {f"{name}: {each.summary['failure']}" for name in runs for each in runs[name] if each.summary["failure"]}
        ),
    }


def _load(outcome: Outcome) -> float:
    load: float = outcome.summary["busiest"]["wire_bytes"] / outcome.length
    return load


def _cheating(cheater: str, honest: Outcome, cheated: Outcome) -> tuple[float | None, float | None]:
    """The cheater's gain and the others' loss, as parts of what they got in the same seed's honest run."""
    if cheater not in honest.amounts_taken or cheater not in cheated.amounts_taken:
        return None, None
    own, rest = honest.amounts_taken[cheater], sum(honest.amounts_taken.values()) - honest.amounts_taken[cheater]
    gain = cheated.amounts_taken[cheater] - own
    return ratio(gain, own), ratio(rest - sum(cheated.amounts_taken.values()) + cheated.amounts_taken[cheater], rest)


def _spread(values: Sequence[float | None]) -> dict[str, Any]:
    """A seed with no value, such as one that never recovered, counts as the highest."""
    ordered = sorted(math.inf if value is None else value for value in values) or [math.inf]
    marks = {"min": ordered[0], "median": statistics.median(ordered), "max": ordered[-1]}
    return {key: None if mark == math.inf else mark for key, mark in marks.items()} | {"seeds": list(values)}


def audit_sheet(document: dict[str, Any]) -> Sheet:
    def rows() -> Iterator[tuple[Any, ...]]:
        for column in document["columns"]:
            for name, spread in column["figures"].items():
                yield column["algorithm"], column["scenario"], name, spread["median"], spread["min"], spread["max"]

    return Sheet(("algorithm", "scenario", "figure", "median", "min", "max"), rows())
