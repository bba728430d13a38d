"""`one-bit-price`: the capacity bit of `aimd`, used to search for the price."""

import math
from typing import Any, ClassVar

import numpy as np

from apportion.agents.share.one_bit_price import OneBitPrice
from apportion.control_unit.share.one_bit_price import PriceSignal
from apportion.formulas.arrays import Floats
from apportion.formulas.price_search import HEADROOM
from apportion.problems import (
    AllowedMessage,
    AuditCase,
    BitMeter,
    Capacity,
    EvenSplit,
    Kind,
    Parameter,
    ParameterError,
    RoleSpec,
    ShareAlgorithm,
)
from apportion.problems.share.model import ShareProblem
from apportion.protocol.messages.rounds import Turnover
from apportion.protocol.messages.share import BitHistory, SearchState

from .base import MARGIN


def _initial(split: EvenSplit) -> float:
    """Only the sign and the order of magnitude of a marginal cost, so that finding the price is left to the search."""
    marginals = np.sort(split.marginals[split.marginals != 0])
    typical = float(marginals[len(marginals) // 2]) if len(marginals) else 1.0
    return math.copysign(10.0 ** round(math.log10(abs(typical))), typical)


class OneBitPriceAlgorithm(ShareAlgorithm):
    """The agents follow `OneBitPrice`. Each server says whether it is overdrawn, and that bit moves the price."""

    name = "one-bit-price"
    summary = "Move a common price by the one-bit capacity signal, and take the best share at it"
    parameters: ClassVar = {
        "initial": Parameter(float, _initial, per_resource=True),
        "ceiling": Parameter(float, lambda split: HEADROOM * split.most, above=0, per_resource=True, scaling=1),
        "margin": MARGIN,
        "refresh": Parameter(int, 50, at_least=1),
    }
    contract = (
        AllowedMessage(Kind.SERVER, Capacity, Kind.CONTROL_UNIT),
        AllowedMessage(Kind.SERVER, Turnover, Kind.CONTROL_UNIT),
        AllowedMessage(Kind.CONTROL_UNIT, BitHistory, Kind.AGENT),
        AllowedMessage(Kind.CONTROL_UNIT, SearchState, Kind.AGENT),
    )
    default_length = 200
    tolerance = 0.01
    share_limits = (-math.inf, math.inf)
    promises_average = False
    audit_case = AuditCase("cloud", 10, {"rounds": 160})

    def check_parameters(self, parameters: dict[str, Any], problem: ShareProblem) -> None:
        if 0 in parameters["initial"].values():
            raise ParameterError("initial", "must be above or below 0, as it sets the scale of the search")

    def agent(self, parameters: dict[str, Any]) -> RoleSpec:
        return RoleSpec(OneBitPrice)

    def server(self, parameters: dict[str, Any]) -> RoleSpec:
        return RoleSpec(BitMeter, {"tells_turnover": True})

    def control_unit(self, parameters: dict[str, Any], capacity: Floats) -> RoleSpec:
        return RoleSpec(PriceSignal)
