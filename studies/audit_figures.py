"""The figures of the scorecard, from the outcomes of the audit's experiments."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from apportion.problems.scoring.scorer import Sheet, ratio

from . import audit_experiments as names
from .audit_experiments import CHEAT, GROWN, HEALTHY, LEVELS, Runs, cheater_in, experiments, search
from .outcome import WITHIN, Outcome, growth_exponent
from .spread import spread

Figures = dict[str, Sequence[float | None]]  # with a value for each seed

_CURVE_POINTS = 120


def describe_table(runs: Runs, seeds: list[int]) -> dict[str, Any]:
    """What all the columns of one table have in common."""
    first, (central,) = runs[HEALTHY][0], runs[names.CENTRAL]
    return {
        **{key: first.summary[key] for key in ("problem", "scenario", "agents")},
        "length": first.length,
        "unit": first.unit,
        "seeds": seeds,
        "central": {"wire_bytes": central.by_plane()["all"]["wire_bytes"], "distance": central.summary["distance"]},
    }


def describe_column(runs: Runs) -> dict[str, Any]:
    healthy = runs[HEALTHY]
    first, summary = healthy[0], healthy[0].summary
    figures = _of_traffic(runs) | _of_faults(runs) | _of_cheating(runs) | _of_leak(runs)
    searches = {fault: search(fault, runs) for fault in LEVELS if "delay" in runs}
    return {
        **{key: summary[key] for key in ("scenario", "algorithm", "agents", "links")},
        "length": first.length,
        "unit": first.unit,
        "bound": summary.get("bound", False),
        "given": first.given,
        "common_knowledge": list(summary["common_knowledge"]),
        "busiest": summary["busiest"]["kind"],
        "figures": {name: spread(values) for name, values in figures.items()},
        "limits": {fault: {"holds_at": each.holds_at, "breaks_at": each.breaks_at} for fault, each in searches.items()},
        "curve": _curve(healthy),
        "failures": sorted(
            {f"{name}: {each.summary['failure']}" for name in runs for each in runs[name] if each.summary["failure"]}
        ),
    }


def _of_traffic(runs: Runs) -> Figures:
    def each_unit(experiment: str, plane: str, key: str) -> list[float]:
        return [each.by_plane(each.units)[plane][key] for each in runs[experiment]]

    def load(outcome: Outcome) -> float:
        return float(outcome.summary["busiest"]["wire_bytes"] / outcome.length)

    healthy = runs[HEALTHY]
    figures: Figures = {
        "signal bits": each_unit(HEALTHY, "signal", "information_bits"),
        "uplink bits": each_unit(HEALTHY, "signal", "uplink_bits"),
        "wire bytes": each_unit(HEALTHY, "all", "wire_bytes"),
        "busiest bytes": list(map(load, healthy)),
    }
    for large in runs.get(GROWN, ()):
        pair = (healthy[0], large)
        figures["busiest growth"] = [growth_exponent([each.summary["agents"] for each in pair], list(map(load, pair)))]
    if names.MASKED in runs:
        figures["masked wire bytes"] = each_unit(names.MASKED, "all", "wire_bytes")
    for within in WITHIN:
        costs = [each.cost_to_reach(within) for each in healthy]
        figures[f"time to {100 * within:g}%"] = [cost["at"] for cost in costs]
        figures[f"bytes to {100 * within:g}%"] = [cost["wire_bytes"] for cost in costs]
    return figures


def _of_faults(runs: Runs) -> Figures:
    """The figures of the experiments that run with every seed. Those of the search for a breaking point may not."""
    tried = {name: runs[name] for name in (HEALTHY, *experiments(runs[HEALTHY][0])) if name != CHEAT}
    figures: Figures = {"overshoot": [each.summary["overshoot"] for each in runs[HEALTHY]]}
    for name, outcomes in tried.items():
        if name.endswith(" down"):
            faults = [(each.summary["faults"] or [{}])[0] for each in outcomes]
            figures[f"{name}: worst"] = [fault.get("worst_distance") for fault in faults]
            figures[f"{name}: recovery"] = [fault.get("recovered_after") for fault in faults]
        figures[name] = [each.summary["distance"] for each in outcomes]
    figures["worst overshoot"] = [
        max((each.summary["overshoot"] for each in seed if each.summary["overshoot"] is not None), default=None)
        for seed in zip(*tried.values(), strict=True)
    ]
    return figures


def _of_cheating(runs: Runs) -> Figures:
    """Compares each run with the same seed's honest run. Empty if the algorithm defines no way of cheating."""
    cheater, pairs = cheater_in(runs[HEALTHY][0]), list(zip(runs[HEALTHY], runs.get(CHEAT, ()), strict=False))
    if not any(cheated.cheated for _, cheated in pairs):
        return {}
    rows = []
    for honest, cheated in ((each.amounts_taken for each in pair) for pair in pairs):
        if cheater in honest and cheater in cheated:
            due, taken = honest[cheater], cheated[cheater]
            # One agent's gain does not make up for another's loss.
            lost = sum(max(honest[name] - cheated.get(name, 0.0), 0.0) for name in honest if name != cheater)
            rows.append((taken, due, ratio(taken - due, due), ratio(lost, sum(honest.values()) - due)))
    keys = ("cheater takes", "cheater's honest share", "cheater gains", "others lose")
    return dict(zip(keys, zip(*rows, strict=True), strict=False))


def _of_leak(runs: Runs) -> Figures:
    leaks = [each.summary["leak"] for each in runs.get(names.LEAK, ())]
    figures: Figures = {f"leak: {who}": [leak.get(who) for leak in leaks] for who in (leaks[0] if leaks else ())}
    if masked := [each.summary["leak"]["server"] for each in runs.get(names.MASKED_LEAK, ()) if each.summary["leak"]]:
        figures["leak: masked server"] = masked
    return figures


def _curve(healthy: list[Outcome]) -> list[list[float]]:
    """Pairs of the wire bytes so far and the distance, each the median over the seeds."""
    if not all(each.marks for each in healthy):
        return []
    positions = np.array([point.at for point in healthy[0].trajectory])
    positions = positions[np.unique(np.geomspace(1, len(positions), _CURVE_POINTS).round().astype(int)) - 1]
    spent = [np.interp(positions, *np.transpose(each.marks)) for each in healthy]
    distances = [np.interp(positions, *np.transpose([(p.at, p.promised) for p in each.trajectory])) for each in healthy]
    pairs = np.column_stack([np.median(spent, axis=0), np.median(distances, axis=0)])
    return [[float(f"{value:.4g}") for value in pair] for pair in pairs if np.isfinite(pair).all()]


def audit_sheet(document: dict[str, Any]) -> Sheet:
    def rows() -> Iterator[tuple[Any, ...]]:
        for column in document["columns"]:
            case = column["algorithm"], column["scenario"]
            for name, figure in column["figures"].items():
                yield *case, name, *(figure[key] for key in ("median", "min", "max", "low", "high"))
            for fault, limits in column["limits"].items():
                yield from ((*case, f"{fault} {key.replace('_', ' ')}", *[level] * 5) for key, level in limits.items())

    return Sheet(("algorithm", "scenario", "figure", "median", "min", "max", "low", "high"), rows())
