"""`delay-window`: the equilibrium of `delay-rate`, with a window in place of a rate and no step to tune."""

from typing import Any

from apportion.agents.flow.delay_window import DelayWindow
from apportion.inputs.errors import Strict
from apportion.inputs.source import Source
from apportion.problems.algorithm import Conditions, Parameters, RoleSpec, given_parameters
from apportion.problems.flow.model import FlowProblem

from .base import FlowAlgorithm

_FIRST_TIMEOUT = 0.05  # of the run


class DelayWindowAlgorithm(FlowAlgorithm):
    name = "delay-window"
    summary = "Keep a window of jobs in flight so that a set number wait, knowing only their delays"

    def read_parameters(self, source: Source, problem: FlowProblem) -> Parameters:
        given_parameters(source, Strict)
        return Parameters()

    def agent(self, problem: FlowProblem, agent: int, parameters: dict[str, Any], conditions: Conditions) -> RoleSpec:
        settings = {"max_rate": float(problem.max_rate[agent]), "timeout": _FIRST_TIMEOUT * conditions.length}
        return RoleSpec(DelayWindow, settings)
