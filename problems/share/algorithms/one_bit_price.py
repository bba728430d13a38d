"""`one-bit-price`: the capacity bit of `aimd`, used to search for the price."""

import math
from typing import Any, ClassVar

from apportion.agents.share.one_bit_price import OneBitPrice
from apportion.control_unit.share.one_bit_price import PriceSignal
from apportion.formulas.arrays import Floats
from apportion.problems import (
    AllowedMessage,
    BitMeter,
    Capacity,
    Kind,
    Parameter,
    RoleSpec,
    ShareAlgorithm,
)
from apportion.problems.share.model import ShareProblem
from apportion.problems.share.view import Clues, View
from apportion.protocol.messages.rounds import Turnover
from apportion.protocol.messages.share import BitHistory, SearchState

from .base import CEILING, INITIAL_PRICE, MARGIN, check_initial_price


class OneBitPriceAlgorithm(ShareAlgorithm):
    """The agents follow `OneBitPrice`. Each server sends one bit, for over capacity or not, which moves the price."""

    name = "one-bit-price"
    summary = "Move a common price by the one-bit capacity signal, and take the best share at it"
    parameters: ClassVar = {
        "initial": INITIAL_PRICE,
        "ceiling": CEILING,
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

    def check_parameters(self, parameters: dict[str, Any], problem: ShareProblem) -> None:
        check_initial_price(parameters)

    def why_no_limit(self, problem: ShareProblem) -> None:
        return None

    def agent(self, parameters: dict[str, Any]) -> RoleSpec:
        return RoleSpec(OneBitPrice)

    def server(self, parameters: dict[str, Any]) -> RoleSpec:
        return RoleSpec(BitMeter, {"tells_turnover": True})

    def control_unit(self, parameters: dict[str, Any], capacity: Floats) -> RoleSpec:
        return RoleSpec(PriceSignal)

    def clues(self, view: View) -> Clues:
        return view.responses(view.prices(lambda unit, _: unit.search.prices))
