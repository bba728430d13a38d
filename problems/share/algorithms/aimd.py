"""`aimd`: shares divisible resources by a one-bit signal (Alam, Shorten, Wirth and Yu, section 4)."""

from typing import Any, ClassVar

from apportion.agents.share.aimd import Aimd
from apportion.control_unit.share.aimd import CapacitySignal
from apportion.formulas.arrays import Floats
from apportion.inputs.source import Source
from apportion.problems import AllowedMessage, BitMeter, Capacity, EvenSplit, Kind, Parameter, RoleSpec, ShareAlgorithm
from apportion.problems.parameters import Parameters
from apportion.problems.share.model import ShareProblem
from apportion.problems.share.view import Clues, View
from apportion.protocol.text import quote

from .base import FORGETTING, MARGIN

_ROUNDS_TO_FILL = 25  # as in the paper's experiment
_NOTABLE_SPREAD = 1.01  # a larger ratio between two agents' α/Γ causes a warning


def _increase(split: EvenSplit) -> float:
    return split.capacity / (_ROUNDS_TO_FILL * max(len(split.shares), 1))


def _normalization(split: EvenSplit) -> float:
    """Returns the largest Γ that keeps every probability at most 1 at an even split (equation 10)."""
    rising = split.where_costs_rise("normalization", "aimd")
    return float((rising.shares / rising.marginals).min())


def _bias_warnings(problem: ShareProblem, parameters: dict[str, Any]) -> list[str]:
    """Warns if α/Γ differs between agents, because they then settle away from the optimum.

    In the long run an agent's increases α balance its decreases, which are in proportion to Γ·f′(x̄).
    """
    ratios = problem.by_agent("increase", parameters) / problem.by_agent("normalization", parameters)
    warnings = []
    for resource, column, choosing in zip(problem.resources, ratios.T, (problem.low < problem.high).T, strict=True):
        if choosing.any() and (spread := column[choosing].max() / column[choosing].min()) > _NOTABLE_SPREAD:
            warnings.append(
                f"increase/normalization differs between agents, by a factor of {spread:.3g} for {quote(resource)}. "
                "Their marginal costs will settle in about that ratio, and so not at the optimum. "
                "To reach it, give each agent a normalization in proportion to its increase"
            )
    return warnings


class AimdAlgorithm(ShareAlgorithm):
    """The agents follow `Aimd`. Each server sends one bit, for over capacity or not, which the control unit relays."""

    name = "aimd"
    summary = "Add a little each round, and back off at random on a one-bit capacity signal"
    parameters: ClassVar = {
        "increase": Parameter(float, _increase, above=0, per_resource=True),
        "decrease": Parameter(float, 0.85, at_least=0, below=1, per_resource=True),
        "normalization": Parameter(float, _normalization, above=0, per_resource=True),
        "margin": MARGIN,
        "forgetting": FORGETTING,
    }
    per_agent_keys = ("increase", "normalization")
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

    def read_parameters(self, source: Source, problem: ShareProblem) -> Parameters:
        parameters = super().read_parameters(source, problem)
        if problem.own_parameters:
            source.warnings += _bias_warnings(problem, parameters.values)
        return parameters

    def clues(self, view: View) -> Clues:
        """Estimates Γ·f′(x̄)/x̄ as the frequency with which an agent backs off two rounds after a bit of 1."""
        shares = view.demands[(late := len(view.demands) // 4) :]
        is_overdrawn = view.readings[late:-2, None] == 1
        frequency = ((shares[2:] < shares[1:-1]) & is_overdrawn).sum(axis=0) / is_overdrawn.sum(axis=0)
        averages = shares.mean(axis=0)
        return view.by_frequency(averages, frequency * averages / view.parameter("normalization"))
