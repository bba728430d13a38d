"""An algorithm's traffic at each number of agents, compared with the other clock and with a central planner."""

from typing import Any, NamedTuple

from apportion.problems.scoring.scorer import Sheet
from apportion.protocol.messages.message import Plane
from apportion.protocol.messages.traffic import COUNTS
from apportion.report.summary import FORMAT

from .outcome import WITHIN, Outcome, growth_exponent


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
        "to_reach": [run.cost_to_reach(within) for within in WITHIN],
        "central": size.central.by_plane()["all"] | {"distance": size.central.summary["distance"]},
        "clocks": clocks,
    }


def overhead_sheet(document: dict[str, Any]) -> Sheet:
    measures = {"total": "total", "per_unit": f"per_{document['unit']}", "per_agent": "per_agent"}
    rows = (
        (size["agents"], plane, measure, *(counts[key] for key in COUNTS))
        for size in document["sizes"]
        for key_of_size, measure in measures.items()
        for plane, counts in size[key_of_size].items()
    )
    return Sheet(("agents", "plane", "measure", *COUNTS), rows)


def overhead_records(document: dict[str, Any]) -> list[dict[str, Any]]:
    """A record for each size. Traffic is per `unit`, but the busiest process's is per round or per time unit."""
    return [
        {
            **{key: document[key] for key in ("scenario", "algorithm", "unit")},
            **{key: size[key] for key in ("agents", "length", "distance")},
            **size["per_unit"]["all"],
            **{f"{plane}_wire_bytes": size["per_unit"][plane]["wire_bytes"] for plane in Plane},
            "busiest": size["busiest"]["kind"],
            "busiest_wire_bytes": size["busiest"]["wire_bytes"],
            **{
                f"{name}_to_{reach['within']:g}": reach[key]
                for reach in size["to_reach"]
                for name, key in (("time", "at"), ("wire_bytes", "wire_bytes"))
            },
            "central_wire_bytes": size["central"]["wire_bytes"],
        }
        for size in document["sizes"]
    ]
