"""What a study keeps of one run."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from apportion.problems.scoring.scorer import Point
from apportion.protocol.messages.message import Plane
from apportion.protocol.messages.traffic import COUNTS
from apportion.report.recovery import settling_time

WITHIN = (0.1, 0.01, 0.001)
"""The distances from the optimum for which a study gives the cost of getting there."""

_COUNTS = (*COUNTS, "uplink_bits")


@dataclass(kw_only=True)
class Outcome:
    """A run's summary, with the series that the studies compare."""

    summary: dict[str, Any]  # without the allocations
    trajectory: list[Point] = field(default_factory=list)
    marks: list[tuple[float, int]] = field(
        default_factory=list
    )  # each a round or time, and the wire bytes sent by then
    amounts_taken: dict[str, float] = field(default_factory=dict)  # what each agent got, as one number
    given: dict[str, list[str]] = field(default_factory=dict)  # the names of the settings, by kind of role
    loads: dict[str, dict[str, float]] = field(default_factory=dict)  # wire bytes, by kind of role and name
    cheated: bool = False  # some agent acted on a false signal

    @property
    def length(self) -> float:
        length: float = self.summary["rounds" if self.unit == "round" else "duration"]
        return length

    @property
    def unit(self) -> str:
        return "round" if "rounds" in self.summary else "job"

    @property
    def units(self) -> float:
        """The number of rounds, or for a queueing problem the number of jobs that the agents sent."""
        sent = (link for link in self.summary["links"] if link["from"] == "agent" and link["plane"] == Plane.USE)
        return self.length if self.unit == "round" else sum(link["messages"] for link in sent)

    def by_plane(self, over: float = 1) -> dict[str, dict[str, float]]:
        """Each count divided by `over`, with a plane `all` for their sum."""
        tallies = self.summary["traffic"].values()
        return {
            plane: {key: sum(t[key] for t in tallies if plane in (t["plane"], "all")) / (over or 1) for key in _COUNTS}
            for plane in (*(each.value for each in Plane), "all")
        }

    def cost_to_reach(self, within: float) -> dict[str, Any]:
        """The round or time from which the run stays that close to the optimum, and the wire bytes until then."""
        at = settling_time(self.trajectory, within)
        spent = None if at is None else round(np.interp(at, *np.transpose(self.marks)))
        return {"within": within, "at": at, "wire_bytes": spent}


def growth_exponent(sizes: list[int], values: list[float]) -> float | None:
    """k in value ∝ sizeᵏ, by least squares on the logarithms."""
    if len(set(sizes)) < 2 or min(values) <= 0:
        return None
    return round(float(np.polyfit(np.log(sizes), np.log(values), 1)[0]), 3) + 0.0
