"""Which judge knows which kind of problem."""

import pkgutil

from apportion.problems.scoring.scorer import Judge
from apportion.scenarios.scenario import Scenario

# By name, so that a run loads only the solvers that it needs.
_JUDGES = {
    "share": "share.scorer:ShareJudge",
    "flow": "flow.scorer:FlowJudge",
    "placement": "placement.scorer:PlacementJudge",
    "routing": "routing.scorer:RoutingJudge",
    "buffers": "buffers.scorer:BufferJudge",
}


def judge_for(scenario: Scenario) -> Judge:
    judge: Judge = pkgutil.resolve_name(f"{__package__}.{_JUDGES[scenario.problem.kind]}")(scenario)
    return judge
