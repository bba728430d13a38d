"""`delay-window`: the equilibrium of `delay-rate`, with a window in place of a rate and no step to tune."""

from typing import Any

from ...agents.delay_window import DelayWindow
from ..algorithm import Casting, Conditions, Parameters, given_parameters
from ..errors import Strict
from ..flow import FlowProblem
from ..source import Source
from .flow_algorithm import FlowAlgorithm

_FIRST_TIMEOUT = 0.05  # of the run


class DelayWindowAlgorithm(FlowAlgorithm):
    name = "delay-window"
    summary = "Keep a window of jobs in flight so that a set number wait, knowing only their delays"

    def read_parameters(self, source: Source, problem: FlowProblem) -> Parameters:
        given_parameters(source, Strict)
        return Parameters()

    def agent(self, problem: FlowProblem, agent: int, parameters: dict[str, Any], conditions: Conditions) -> Casting:
        settings = {"max_rate": float(problem.max_rate[agent]), "timeout": _FIRST_TIMEOUT * conditions.length}
        return Casting(DelayWindow, settings)
