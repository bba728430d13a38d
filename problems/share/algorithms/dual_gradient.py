"""`dual-gradient`: the textbook price method, against which the others can be compared."""

import math
from typing import Any, ClassVar

import numpy as np

from apportion.agents.share.dual_gradient import DualGradient
from apportion.control_unit.share.dual_gradient import PriceGradient
from apportion.formulas.arrays import Floats
from apportion.problems import AllowedMessage, EvenSplit, Kind, Load, Parameter, RoleSpec, ShareAlgorithm
from apportion.problems.share.model import ShareProblem
from apportion.problems.share.view import Clues, View
from apportion.protocol.messages.share import Prices

from .base import CEILING, INITIAL_PRICE, check_initial_price

_CORRECTION = 0.5  # the fraction of an imbalance that one round removes; from 2 on, the price oscillates ever more
_LEAST_SLOPE = 0.01  # relative to the typical slope; a linear cost has slope 0, which would make the step 0


def _step(split: EvenSplit) -> float:
    """Returns the default step. The total changes with the price at the rate Σ 1/f″, evaluated at an even split."""
    slopes = np.fmax(split.curvatures, _LEAST_SLOPE * split.typical_slope)
    return float(f"{_CORRECTION / (float((1 / slopes).sum()) or 1 / split.typical_slope):.2g}")


class DualGradientAlgorithm(ShareAlgorithm):
    """The agents follow `DualGradient`. Each server reports its total, from which the control unit moves the price."""

    name = "dual-gradient"
    summary = "Move a broadcast price in proportion to the imbalance, and take the best share at it"
    parameters: ClassVar = {
        "step": Parameter(float, _step, above=0, per_resource=True, scaling=-1),
        "initial": INITIAL_PRICE,
        "ceiling": CEILING,
    }
    contract = (
        AllowedMessage(Kind.SERVER, Load, Kind.CONTROL_UNIT),
        AllowedMessage(Kind.CONTROL_UNIT, Prices, Kind.AGENT),
    )
    default_length = 1000
    tolerance = 0.01
    advice = "Try another parameters.step. Where costs are linear or have kinks, the price oscillates: try admm"
    share_limits = (-math.inf, math.inf)
    promises_average = False

    def check_parameters(self, parameters: dict[str, Any], problem: ShareProblem) -> None:
        check_initial_price(parameters)

    def why_no_limit(self, problem: ShareProblem) -> None:
        return None

    def agent(self, parameters: dict[str, Any]) -> RoleSpec:
        return RoleSpec(DualGradient)

    def control_unit(self, parameters: dict[str, Any], capacity: Floats) -> RoleSpec:
        return RoleSpec(PriceGradient, {"capacity": capacity.tolist()})

    def clues(self, view: View) -> Clues:
        return view.responses(view.prices(lambda unit, _: unit.prices))
