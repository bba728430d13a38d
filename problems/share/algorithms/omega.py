"""`omega`: indivisible units, by a broadcast Ω (Alam, Shorten, Wirth and Yu, section 5)."""

import math
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from apportion.agents.share.omega import UnitDemand
from apportion.control_unit.share.omega import OmegaSignal
from apportion.formulas.arrays import Floats
from apportion.inputs.entries import PerResource, Positive
from apportion.inputs.errors import Strict
from apportion.problems.algorithm import AuditCase, RoleSpec, scaled
from apportion.problems.share.model import ShareProblem
from apportion.protocol.messages.contract import AllowedMessage, Kind
from apportion.protocol.messages.share import Load, Omega
from apportion.servers.share.meter import LoadMeter

from .base import ROUND_MESSAGES, EvenSplit, Forgetting, ShareAlgorithm

_CORRECTION = 0.1  # the part of an imbalance that one round removes; the paper's experiment comes to 0.095


class _Keys(Strict):
    initial: PerResource[Annotated[float, Field(ge=0)]] = Field(default_factory=dict)
    gain: PerResource[Positive] = Field(default_factory=dict)
    margin: PerResource[Positive] = Field(default_factory=dict)
    forgetting: Forgetting = 1.0


class OmegaAlgorithm(ShareAlgorithm):
    name = "omega"
    summary = "Ask for one unit or none, at random, steered by a broadcast number Ω"
    contract = ROUND_MESSAGES | {
        AllowedMessage(Kind.SERVER, Load, Kind.CONTROL_UNIT),
        AllowedMessage(Kind.CONTROL_UNIT, Omega, Kind.AGENT),
    }
    keys = _Keys
    share_limits = (0.0, 1.0)
    audit_case = AuditCase("parking", 15, {"rounds": 400})

    def derive(self, name: str, scale: EvenSplit) -> float:
        rising = (scale.marginals > 0) & (scale.shares > 0)
        if not rising.any():
            return math.nan
        typical = float(np.median(scale.marginals[rising]))  # Ω settles at the common marginal cost
        # There the expected total is Ω · Σ y/∂g, which changes with Ω at the rate capacity/Ω.
        return typical if name == "initial" else _CORRECTION * typical / scale.capacity

    def scale_parameters(self, given: dict[str, Any], factor: float) -> dict[str, Any]:
        return scaled(given, gain=1 / factor)

    def facts_for_agents(self, problem: ShareProblem) -> dict[str, Any]:
        return {"unit_size": problem.unit.tolist()}

    def agent(self, parameters: dict[str, Any]) -> RoleSpec:
        return RoleSpec(UnitDemand, {"forgetting": parameters["forgetting"], "unit": parameters["unit_size"]})

    def server(self, parameters: dict[str, Any]) -> RoleSpec:
        return RoleSpec(LoadMeter, {})

    def control_unit(self, parameters: dict[str, Any], capacity: Floats) -> RoleSpec:
        target = (capacity * parameters["margin"]).tolist()
        return RoleSpec(OmegaSignal, {"initial": parameters["initial"], "gain": parameters["gain"], "target": target})
