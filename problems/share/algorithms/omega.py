"""`omega`: shares indivisible units by a broadcast number Ω (Alam, Shorten, Wirth and Yu, section 5)."""

from typing import Any, ClassVar

import numpy as np

from apportion.agents.share.omega import UnitDemand
from apportion.control_unit.share.omega import OmegaSignal
from apportion.formulas.arrays import Floats
from apportion.problems import (
    AllowedMessage,
    EvenSplit,
    Kind,
    Load,
    Omega,
    Parameter,
    RoleSpec,
    ShareAlgorithm,
)
from apportion.problems.share.view import Clues, View

from .base import FORGETTING, MARGIN

_CORRECTION = 0.1  # the fraction of an imbalance that one round removes; in the paper's experiment it is 0.095


def _initial(split: EvenSplit) -> float:
    """Returns the default first Ω. It is the median marginal cost, because Ω settles at the common marginal cost."""
    return float(np.median(split.where_costs_rise("initial", "omega").marginals))


def _gain(split: EvenSplit) -> float:
    """Returns the default gain.

    Where Ω settles, the expected total is Ω · Σ y/∂g, which changes with Ω at the rate capacity/Ω.
    """
    return _CORRECTION * _initial(split.where_costs_rise("gain", "omega")) / split.capacity


class OmegaAlgorithm(ShareAlgorithm):
    """The agents follow `UnitDemand`. Each server reports its total, from which the control unit moves Ω."""

    name = "omega"
    summary = "Ask for one unit or none, at random, steered by a broadcast number Ω"
    parameters: ClassVar = {
        "initial": Parameter(float, _initial, at_least=0, per_resource=True),
        "gain": Parameter(float, _gain, above=0, per_resource=True, scaling=-1),
        "margin": MARGIN,
        "forgetting": FORGETTING,
    }
    contract = (
        AllowedMessage(Kind.SERVER, Load, Kind.CONTROL_UNIT),
        AllowedMessage(Kind.CONTROL_UNIT, Omega, Kind.AGENT),
    )
    share_limits = (0.0, 1.0)

    def agent(self, parameters: dict[str, Any]) -> RoleSpec:
        return RoleSpec(UnitDemand)

    def control_unit(self, parameters: dict[str, Any], capacity: Floats) -> RoleSpec:
        return RoleSpec(OmegaSignal, {"capacity": capacity.tolist()})

    def clues(self, view: View) -> Clues:
        """An agent takes Ω·y/g′(y) on average, and that average is y. So g′(y) is the mean of Ω."""
        late = len(view.demands) // 2
        omega = view.prices(lambda _, signals: signals[0].values)[late:].mean(axis=0)
        return view.by_frequency(view.demands.mean(axis=0), omega[None], omega)
