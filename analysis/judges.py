"""Which judge knows which kind of problem."""

from collections.abc import Callable

from ..scenarios.flow import FlowProblem
from ..scenarios.problem import Problem
from ..scenarios.scenario import Scenario
from ..scenarios.share import ShareProblem
from .flow_judge import FlowJudge
from .judge import Judge
from .share_judge import ShareJudge

_JUDGES: dict[type[Problem], Callable[[Scenario], Judge]] = {ShareProblem: ShareJudge, FlowProblem: FlowJudge}


def judge_for(scenario: Scenario) -> Judge:
    return _JUDGES[type(scenario.problem)](scenario)
