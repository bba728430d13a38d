"""`delay-rate`: rates from delay feedback alone, with no control unit (Dalalah)."""

from typing import Any

import numpy as np

from apportion.agents.flow.delay_rate import DelayRate
from apportion.inputs.entries import Positive
from apportion.inputs.errors import Strict
from apportion.inputs.source import Source
from apportion.problems.algorithm import Conditions, Parameters, RoleSpec, given_parameters
from apportion.problems.flow.model import FlowProblem

from .base import FlowAlgorithm

_HEADROOM = 1.2  # the paper's M of 60 for servers of rate 50
_STEP_SCALE = 0.1  # δκ², which is free of units; the paper's example has δ = 0.001 and κ = 10


class _Keys(Strict):
    step: Positive | None = None


class DelayRateAlgorithm(FlowAlgorithm):
    name = "delay-rate"
    summary = "Pace jobs so that a set number wait, knowing only how long each job waited"

    def read_parameters(self, source: Source, problem: FlowProblem) -> Parameters:
        given = given_parameters(source, _Keys)
        derived = {
            problem.agents[a]: _max_rate(problem, a) for a in np.flatnonzero(np.isinf(problem.max_rate)).tolist()
        }
        return Parameters(given.model_dump(exclude_none=True), {"max_rate": derived} if derived else {})

    def agent(self, problem: FlowProblem, agent: int, parameters: dict[str, Any], conditions: Conditions) -> RoleSpec:
        step = parameters.get("step", _STEP_SCALE / float(problem.queue_limit[agent]) ** 2)
        return RoleSpec(DelayRate, {"max_rate": _max_rate(problem, agent), "step": step})


def _max_rate(problem: FlowProblem, agent: int) -> float:
    """The rule needs a finite M. One above the route's slowest server does not change the optimum."""
    given = float(problem.max_rate[agent])
    return given if np.isfinite(given) else _HEADROOM * float(problem.rates[problem.routes[agent]].min())
