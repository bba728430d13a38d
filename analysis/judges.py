"""Which judge knows which kind of problem."""

import pkgutil

from ..scenarios.scenario import Scenario
from .judge import Judge

# By name, so that a run loads only the solvers that it needs.
_JUDGES = {
    "share": "share_judge:ShareJudge",
    "flow": "flow_judge:FlowJudge",
    "placement": "placement_judge:PlacementJudge",
    "routing": "routing_judge:RoutingJudge",
    "buffers": "buffer_judge:BufferJudge",
}


def judge_for(scenario: Scenario) -> Judge:
    judge: Judge = pkgutil.resolve_name(f"{__package__}.{_JUDGES[scenario.problem.kind]}")(scenario)
    return judge
