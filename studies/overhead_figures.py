"""What an algorithm's messages cost as the agents grow in number, beside the wall clock and a central planner."""

from typing import Any, NamedTuple

import numpy as np

from apportion.problems.scoring.scorer import Sheet
from apportion.protocol.messages.traffic import COUNTS
from apportion.report.recovery import settling_time
from apportion.report.summary import FORMAT

from .outcome import Outcome, growth_exponent

WITHIN = (0.1, 0.01, 0.001)


class Size(NamedTuple):
    """The runs for one number of agents."""

    run: Outcome
    central: Outcome
    other_clock: Outcome | None


def describe_overhead(sizes: list[Size]) -> dict[str, Any]:
    first = sizes[0].run
    described = [_describe(size) for size in sizes]
    agents = [size["agents"] for size in described]
    rates = [size.run.by_plane(size.run.length) for size in sizes]
    growth = {
        plane: {key: growth_exponent(agents, [rate[plane][key] for rate in rates]) for key in COUNTS}
        for plane in rates[0]
    }
    for name in ("busiest", "central"):
        growth[name] = {
            key: growth_exponent(agents, [size[name][key] for size in described]) for key in ("messages", "wire_bytes")
        }
    return {
        "format": FORMAT,
        "study": "overhead",
        **{key: first.summary[key] for key in ("scenario", "algorithm", "seed", "runtime", "clock")},
        "unit": first.unit,
        "sizes": described,
        "growth": growth,
    }


def _describe(size: Size) -> dict[str, Any]:
    run, summary = size.run, size.run.summary
    busiest = summary["busiest"]
    clocks = {
        each.summary["clock"]: {"distance": each.summary["distance"], "per_round": each.by_plane(each.length)}
        for each in ((run, size.other_clock) if size.other_clock else ())
    }
    return {
        "agents": summary["agents"],
        "length": run.length,
        "units": run.units,
        "distance": summary["distance"],
        "total": run.by_plane(),
        "per_unit": run.by_plane(run.units),
        "per_agent": run.by_plane(run.length * summary["agents"]),
        "busiest": busiest | {key: busiest[key] / run.length for key in ("messages", "wire_bytes")},
        "to_reach": [_cost_to_reach(run, within) for within in WITHIN],
        "central": size.central.by_plane()["all"] | {"distance": size.central.summary["distance"]},
        "clocks": clocks,
    }


def _cost_to_reach(run: Outcome, within: float) -> dict[str, Any]:
    at = settling_time(run.trajectory, within)
    spent = None if at is None else round(np.interp(at, *np.transpose(run.marks)))
    return {"within": within, "at": at, "wire_bytes": spent}


def overhead_sheet(document: dict[str, Any]) -> Sheet:
    measures = {"total": "total", "per_unit": f"per_{document['unit']}", "per_agent": "per_agent"}
    rows = (
        (size["agents"], plane, measure, *(counts[key] for key in COUNTS))
        for size in document["sizes"]
        for key_of_size, measure in measures.items()
        for plane, counts in size[key_of_size].items()
    )
    return Sheet(("agents", "plane", "measure", *COUNTS), rows)
