"""`one-bit-price`: the capacity bit of `aimd`, used to search for the price."""

import math
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, Field

from apportion.agents.share.one_bit_price import OneBitPrice
from apportion.control_unit.share.one_bit_price import PriceSignal
from apportion.formulas.arrays import Floats
from apportion.formulas.price_search import HEADROOM
from apportion.inputs.entries import PerResource, Positive
from apportion.inputs.errors import Strict
from apportion.problems.algorithm import AuditCase, RoleSpec, scaled
from apportion.protocol.messages.contract import AllowedMessage, Kind
from apportion.protocol.messages.rounds import Turnover
from apportion.protocol.messages.share import Capacity, Omega
from apportion.servers.share.meter import BitMeter

from .base import ROUND_MESSAGES, EvenSplit, ShareAlgorithm


def _not_zero(price: float) -> float:
    if price == 0:
        raise ValueError("must be above or below 0, as it sets the scale of the search")
    return price


class _Keys(Strict):
    initial: PerResource[Annotated[float, AfterValidator(_not_zero)]] = Field(default_factory=dict)
    ceiling: PerResource[Positive] = Field(default_factory=dict)
    margin: PerResource[Positive] = Field(default_factory=dict)
    refresh: Annotated[int, Field(ge=1)] = 50


class OneBitPriceAlgorithm(ShareAlgorithm):
    name = "one-bit-price"
    summary = "Move a common price by the one-bit capacity signal, and take the best share at it"
    contract = ROUND_MESSAGES | {
        AllowedMessage(Kind.SERVER, Capacity, Kind.CONTROL_UNIT),
        AllowedMessage(Kind.SERVER, Turnover, Kind.CONTROL_UNIT),
        AllowedMessage(Kind.CONTROL_UNIT, Capacity, Kind.AGENT),
        AllowedMessage(Kind.CONTROL_UNIT, Omega, Kind.AGENT),
    }
    default_length = 200
    tolerance = 0.01
    keys = _Keys
    share_limits = (-math.inf, math.inf)
    promises_average = False
    audit_case = AuditCase("cloud", 10, {"rounds": 160})

    def derive(self, name: str, scale: EvenSplit) -> float:
        if name == "ceiling":
            return HEADROOM * scale.most
        marginals = np.sort(scale.marginals[scale.marginals != 0])
        typical = float(marginals[len(marginals) // 2]) if len(marginals) else 1.0
        # Only the sign and the order of magnitude, so that finding the price is left to the search.
        return math.copysign(10.0 ** round(math.log10(abs(typical))), typical)

    def scale_parameters(self, given: dict[str, Any], factor: float) -> dict[str, Any]:
        return scaled(given, ceiling=factor)

    def agent(self, parameters: dict[str, Any]) -> RoleSpec:
        return RoleSpec(OneBitPrice, {"initial": parameters["initial"], "ceiling": parameters["ceiling"]})

    def server(self, parameters: dict[str, Any]) -> RoleSpec:
        return RoleSpec(BitMeter, {"margin": parameters["margin"], "tells_turnover": True})

    def control_unit(self, parameters: dict[str, Any], capacity: Floats) -> RoleSpec:
        return RoleSpec(PriceSignal, {"initial": parameters["initial"], "refresh": parameters["refresh"]})
