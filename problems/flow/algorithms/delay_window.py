"""`delay-window`: the equilibrium of `delay-rate`, with a window in place of a rate and no step to tune."""

from typing import Any

from apportion.agents.flow.delay_window import DelayWindow
from apportion.problems import FlowAlgorithm, RoleSpec


class DelayWindowAlgorithm(FlowAlgorithm):
    """The agents follow `DelayWindow`."""

    name = "delay-window"
    summary = "Keep a window of jobs in flight so that a set number wait, knowing only their delays"

    def agent(self, parameters: dict[str, Any]) -> RoleSpec:
        return RoleSpec(DelayWindow)
