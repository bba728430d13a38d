"""Which experiments the audit makes on an algorithm, and how it raises a fault until the algorithm breaks.

The experiments are chosen from the roles and messages of the healthy runs, which have no faults. They never depend on
an algorithm's name.
"""

import math
from typing import Any, NamedTuple

from apportion.protocol.messages.contract import Kind
from apportion.protocol.messages.message import Plane

from .outcome import Outcome
from .spread import spread

LOSSES = (0.01, 0.1, 0.3)  # these losses are always tried, and so is DELAY
DELAY = 2  # in rounds, or in units of the mean time between an agent's jobs
LEVELS: dict[str, tuple[float, ...]] = {"loss": (*LOSSES, 0.5, 0.7, 0.9), "delay": (1, DELAY, 5, 10, 20)}
BROKEN = 0.05  # a run has broken if it ends this much further from the optimum than healthy runs do
DRIFT = 0.02
CRASH = (0.4, 0.5)  # a role is down between these fractions of the run
GROWTH = 4  # the larger run has this many times the agents

HEALTHY, GROWN, CHEAT, OWN_CLOCKS = "healthy", "grown", "cheat", "own clocks"
CENTRAL, LEAK, MASKED, MASKED_LEAK = "central", "leak", "masked", "masked leak"

Runs = dict[str, list[Outcome]]
"""The outcomes of each experiment, in the order of the seeds."""


def experiments(healthy: Outcome) -> dict[str, dict[str, Any]]:
    """Maps each experiment's name to the changes that it makes to the scenario."""
    length, signals = healthy.length, [link for link in healthy.summary["links"] if link["plane"] == Plane.SIGNAL]
    levels = [*(("loss", loss) for loss in LOSSES), ("delay", DELAY)] if signals else []
    changes = {name_of(fault, level): changes_for(fault, level, healthy) for fault, level in levels}
    changes[OWN_CLOCKS] = {"clock": "wall", "faults.clock_drift": DRIFT}
    at, back_at = (math.ceil(part * length) if healthy.unit == "round" else part * length for part in CRASH)
    for kind in Kind:
        if loads := healthy.loads.get(kind):
            crash = {"name": max(loads, key=loads.__getitem__), "at": at, "back_at": max(back_at, at + (back_at == at))}
            changes[f"{kind} down"] = {"faults.crash": [crash]}
    if any(link["to"] == Kind.AGENT for link in signals):
        changes[CHEAT] = {"faults.cheat": [{"name": cheater_in(healthy)}]}
    return changes


def cheater_in(outcome: Outcome) -> str:
    """The agent with the median share."""
    names = sorted(outcome.amounts_taken, key=outcome.amounts_taken.__getitem__) or list(outcome.loads[Kind.AGENT])
    return names[len(names) // 2]


def name_of(fault: str, level: float) -> str:
    return f"loss {level:.0%}" if fault == "loss" else "delay" if level == DELAY else f"delay {level:g}"


def changes_for(fault: str, level: float, healthy: Outcome) -> dict[str, Any]:
    if fault == "delay" and healthy.unit != "round":
        level *= healthy.length * len(healthy.loads[Kind.AGENT]) / max(healthy.units, 1)
    return {f"faults.{fault}": level}


class Search(NamedTuple):
    """How far one fault has been raised."""

    holds_at: float | None  # the greatest level that the algorithm withstood, below any at which it broke
    breaks_at: float | None
    next_level: float | None = None  # None once the search is over
    more_seeds: int = 0  # how many more seeds to run at the next level, to reach a majority


def search(fault: str, runs: Runs) -> Search:
    """A level breaks the algorithm if it breaks at least half of the seeds. No more seeds run once that is known."""
    healthy, levels = runs[HEALTHY], LEVELS[fault]
    limit = (spread([each.summary["distance"] for each in healthy])["high"] or 0.0) + BROKEN
    holds_at, untried = None, None
    for position, level in enumerate(levels):
        distances = [each.summary["distance"] for each in runs.get(name_of(fault, level), [])]
        if not distances and any(name_of(fault, higher) in runs for higher in levels[position:]):
            untried = level  # it matters only if the next level breaks
            continue
        broken = sum(distance is None or distance > limit for distance in distances)
        to_break, to_hold = math.ceil(len(healthy) / 2) - broken, len(healthy) // 2 + 1 - (len(distances) - broken)
        if to_break <= 0:
            return Search(holds_at, level) if untried is None else Search(holds_at, None, untried, len(healthy))
        if to_hold > 0:
            return Search(holds_at, None, level, len(healthy) - len(distances) if distances else to_hold)
        holds_at, untried = level, None
    return Search(holds_at, None)
