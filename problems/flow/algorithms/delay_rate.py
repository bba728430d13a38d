"""`delay-rate`: rates from delay feedback alone, with no control unit (Dalalah)."""

from typing import Any, ClassVar

from apportion.agents.flow.delay_rate import DelayRate
from apportion.problems import FlowAlgorithm, Parameter, RoleSpec


class DelayRateAlgorithm(FlowAlgorithm):
    """The agents follow `DelayRate`."""

    name = "delay-rate"
    summary = "Pace jobs so that a set number wait, knowing only how long each job waited"
    parameters: ClassVar = {"step": Parameter(float, None, above=0)}
    needs_max_rate = True

    def agent(self, parameters: dict[str, Any]) -> RoleSpec:
        return RoleSpec(DelayRate)
