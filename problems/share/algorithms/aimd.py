"""`aimd`: divisible resources, by one bit (Alam, Shorten, Wirth and Yu, section 4)."""

import math
from typing import Annotated, Any, ClassVar

from pydantic import Field

from apportion.agents.share.aimd import Aimd
from apportion.control_unit.share.aimd import CapacitySignal
from apportion.formulas.arrays import Floats
from apportion.inputs.entries import PerResource, Positive
from apportion.inputs.errors import Strict
from apportion.problems.algorithm import RoleSpec
from apportion.protocol.messages.contract import AllowedMessage, Kind
from apportion.protocol.messages.share import Capacity
from apportion.servers.share.meter import BitMeter

from .base import ROUND_MESSAGES, EvenSplit, Forgetting, ShareAlgorithm

_ROUNDS_TO_FILL = 25  # as in the paper's experiment


class _Keys(Strict):
    increase: PerResource[Positive] = Field(default_factory=dict)
    decrease: PerResource[Annotated[float, Field(ge=0, lt=1)]] = Field(default_factory=dict)
    normalization: PerResource[Positive] = Field(default_factory=dict)
    margin: PerResource[Positive] = Field(default_factory=dict)
    forgetting: Forgetting = 1.0


class AimdAlgorithm(ShareAlgorithm):
    name = "aimd"
    summary = "Add a little each round, and back off at random on a one-bit capacity signal"
    contract = ROUND_MESSAGES | {
        AllowedMessage(Kind.SERVER, Capacity, Kind.CONTROL_UNIT),
        AllowedMessage(Kind.CONTROL_UNIT, Capacity, Kind.AGENT),
    }
    keys = _Keys
    constants: ClassVar = {"decrease": 0.85, "margin": 1.0}

    def derive(self, name: str, scale: EvenSplit) -> float:
        if name == "increase":
            return scale.capacity / (_ROUNDS_TO_FILL * max(len(scale.shares), 1))
        rising = (scale.marginals > 0) & (scale.shares > 0)
        # Equation 10, at an even split: the largest Γ that keeps every probability within 1.
        return float((scale.shares[rising] / scale.marginals[rising]).min()) if rising.any() else math.nan

    def agent(self, parameters: dict[str, Any]) -> RoleSpec:
        return RoleSpec(Aimd, {key: parameters[key] for key in ("increase", "decrease", "normalization", "forgetting")})

    def server(self, parameters: dict[str, Any]) -> RoleSpec:
        return RoleSpec(BitMeter, {"margin": parameters["margin"], "tells_turnover": False})

    def control_unit(self, parameters: dict[str, Any], capacity: Floats) -> RoleSpec:
        return RoleSpec(CapacitySignal, {})
