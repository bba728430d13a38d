"""`aimd`: divisible resources, by one bit (Alam, Shorten, Wirth and Yu, section 4)."""

import math
from typing import Annotated, Any, ClassVar

from pydantic import Field

from apportion.agents.share.aimd import Aimd
from apportion.control_unit.share.aimd import CapacitySignal
from apportion.formulas.arrays import Floats
from apportion.inputs.entries import PerResource, Positive
from apportion.inputs.errors import Strict
from apportion.problems.algorithm import Casting
from apportion.protocol.messages.contract import Clause, Kind
from apportion.protocol.messages.message import Capacity
from apportion.servers.share.meter import BitMeter

from .base import ROUND_CLAUSES, Forgetting, Scale, ShareAlgorithm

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
    contract = ROUND_CLAUSES | {
        Clause(Kind.SERVER, Capacity, Kind.CONTROL_UNIT),
        Clause(Kind.CONTROL_UNIT, Capacity, Kind.AGENT),
    }
    keys = _Keys
    constants: ClassVar = {"decrease": 0.85, "margin": 1.0}

    def derive(self, name: str, scale: Scale) -> float:
        if name == "increase":
            return scale.capacity / (_ROUNDS_TO_FILL * max(len(scale.shares), 1))
        rising = (scale.marginals > 0) & (scale.shares > 0)
        # Equation 10, at an even split: the largest Γ that keeps every probability within 1.
        return float((scale.shares[rising] / scale.marginals[rising]).min()) if rising.any() else math.nan

    def agent(self, parameters: dict[str, Any]) -> Casting:
        return Casting(Aimd, {key: parameters[key] for key in ("increase", "decrease", "normalization", "forgetting")})

    def server(self, parameters: dict[str, Any]) -> Casting:
        return Casting(BitMeter, {"margin": parameters["margin"], "tells_turnover": False})

    def control_unit(self, parameters: dict[str, Any], capacity: Floats) -> Casting:
        return Casting(CapacitySignal, {})
