"""`aimd`: divisible resources, by one bit (Alam, Shorten, Wirth and Yu, section 4)."""

from typing import Any, ClassVar

from apportion.agents.share.aimd import Aimd
from apportion.control_unit.share.aimd import CapacitySignal
from apportion.formulas.arrays import Floats
from apportion.problems import AllowedMessage, BitMeter, Capacity, EvenSplit, Kind, Parameter, RoleSpec, ShareAlgorithm
from apportion.problems.share.view import Clues, View

from .base import FORGETTING, MARGIN

_ROUNDS_TO_FILL = 25  # as in the paper's experiment


def _increase(split: EvenSplit) -> float:
    return split.capacity / (_ROUNDS_TO_FILL * max(len(split.shares), 1))


def _normalization(split: EvenSplit) -> float:
    """Equation 10, at an even split: the largest Γ that keeps every probability within 1."""
    rising = split.where_costs_rise("normalization", "aimd")
    return float((rising.shares / rising.marginals).min())


class AimdAlgorithm(ShareAlgorithm):
    """The agents follow `Aimd`. Each server says whether it is overdrawn, and the control unit passes that bit on."""

    name = "aimd"
    summary = "Add a little each round, and back off at random on a one-bit capacity signal"
    parameters: ClassVar = {
        "increase": Parameter(float, _increase, above=0, per_resource=True),
        "decrease": Parameter(float, 0.85, at_least=0, below=1, per_resource=True),
        "normalization": Parameter(float, _normalization, above=0, per_resource=True),
        "margin": MARGIN,
        "forgetting": FORGETTING,
    }
    contract = (
        AllowedMessage(Kind.SERVER, Capacity, Kind.CONTROL_UNIT),
        AllowedMessage(Kind.CONTROL_UNIT, Capacity, Kind.AGENT),
    )

    def agent(self, parameters: dict[str, Any]) -> RoleSpec:
        return RoleSpec(Aimd)

    def server(self, parameters: dict[str, Any]) -> RoleSpec:
        return RoleSpec(BitMeter)

    def control_unit(self, parameters: dict[str, Any], capacity: Floats) -> RoleSpec:
        return RoleSpec(CapacitySignal)

    def clues(self, view: View) -> Clues:
        """How often an agent backs off, two rounds after a bit of 1, gives Γ·f′(x̄)/x̄."""
        shares = view.demands[(late := len(view.demands) // 4) :]
        is_overdrawn = view.readings[late:-2, None] == 1
        frequency = ((shares[2:] < shares[1:-1]) & is_overdrawn).sum(axis=0) / is_overdrawn.sum(axis=0)
        averages = shares.mean(axis=0)
        return view.by_frequency(averages, frequency * averages / view.parameter("normalization"))
