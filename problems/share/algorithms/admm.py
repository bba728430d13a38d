"""`admm`: agents respond to prices, with a penalty for changing their shares.

It also respects limits on weighted sums of the shares, such as the flows on a grid's lines.
"""

import math
from typing import Any, ClassVar

import numpy as np

from apportion.agents.share.admm import Admm
from apportion.control_unit.share.admm import PriceRelay
from apportion.formulas.arrays import Floats
from apportion.problems import (
    AllowedMessage,
    CommonKnowledge,
    EvenSplit,
    Kind,
    Parameter,
    RoleSpec,
    ShareAlgorithm,
)
from apportion.problems.share.model import ShareProblem
from apportion.problems.share.view import Clues, View
from apportion.protocol.messages.share import SumPrices
from apportion.servers.share.admm import AdmmMeter, SumsMeter


def _penalty(split: EvenSplit) -> float:
    """Returns the default penalty: twice the typical slope of a marginal cost, rounded to one significant digit."""
    return float(f"{2 * split.typical_slope:.1g}")


class AdmmAlgorithm(ShareAlgorithm):
    """The agents follow `Admm`. Each server moves its own prices, and the control unit passes them on."""

    name = "admm"
    summary = "Take the best share at the servers' prices, with a penalty for moving; it keeps to a grid's lines"
    parameters: ClassVar = {
        "penalty": Parameter(float, _penalty, above=0, per_resource=True),
        "most_present": CommonKnowledge(lambda problem: problem.most_present),
    }
    contract = (
        AllowedMessage(Kind.SERVER, SumPrices, Kind.CONTROL_UNIT),
        AllowedMessage(Kind.CONTROL_UNIT, SumPrices, Kind.AGENT),
    )
    default_length = 500
    tolerance = 0.01
    share_limits = (-math.inf, math.inf)
    promises_average = False
    takes_sums = True

    def why_no_limit(self, problem: ShareProblem) -> None:
        return None

    def agent(self, parameters: dict[str, Any]) -> RoleSpec:
        return RoleSpec(Admm)

    def server(self, parameters: dict[str, Any]) -> RoleSpec:
        return RoleSpec(AdmmMeter)

    def server_with_sums(self, parameters: dict[str, Any]) -> RoleSpec:
        return RoleSpec(SumsMeter)

    def control_unit(self, parameters: dict[str, Any], capacity: Floats) -> RoleSpec:
        return RoleSpec(PriceRelay)

    def clues(self, view: View) -> Clues:
        """At an agent's new share, its marginal cost is the price minus the penalty times the change in its share."""
        prices, shares = view.prices(lambda _, signals: signals[0].prices), view.demands
        moves = np.diff(shares, axis=0, prepend=np.nan)
        return Clues(shares, prices[:, None] - view.parameter("penalty") * moves, prices[-1])
