"""`migration`: agents find their own servers, with no control unit."""

from typing import Any, ClassVar

import numpy as np

from apportion.agents.placement.migration import Migrant
from apportion.problems import Parameter, PlacementAlgorithm, RoleSpec
from apportion.problems.placement.model import PlacementProblem
from apportion.servers.placement.division import Division

_WARMTH = 0.2  # the first temperature, as a fraction of what two typical agents lose by sharing a typical server
_PAIRS = 64


def _temperature(problem: PlacementProblem) -> float:
    """Returns the default temperature. It has the units of utility, so it must be computed from the problem.

    The typical server holds as many agents as it would if they were spread evenly.
    """
    crowd = max(1, len(problem.agents) // len(problem.servers))
    division, random = Division(problem.capacity.mean(axis=0).tolist()), np.random.default_rng(0)
    losses = []
    with np.errstate(all="ignore"):
        for drawn in random.integers(len(problem.agents), size=(_PAIRS, min(crowd, _PAIRS) + 1)):
            newcomer, other, *rest = (problem.guests[agent] for agent in drawn)
            gain = division.utility([*rest, newcomer]) - division.utility(rest)
            losses.append(gain - division.utility([*rest, other, newcomer]) + division.utility([*rest, other]))
    return float(f"{_WARMTH * max(sum(losses) / len(losses), 0.0):.3g}")


class MigrationAlgorithm(PlacementAlgorithm):
    """The agents follow `Migrant`."""

    name = "migration"
    summary = "Move to a neighbouring server by a cooling softmax of what you would add there"
    parameters: ClassVar = {
        "temperature": Parameter(float, _temperature, at_least=0),
        "polled": Parameter(int, Migrant.polled, at_least=1),
    }

    def agent(self, parameters: dict[str, Any]) -> RoleSpec:
        return RoleSpec(Migrant)
