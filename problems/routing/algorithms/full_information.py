"""`full-information`: a controller that sees every queue admits and routes each job (Bovopoulos and Lazar)."""

from typing import Any, ClassVar

from apportion.control_unit.routing.full_information import PolicyRouter
from apportion.problems import CommonKnowledge, RoleSpec, RoutingAlgorithm
from apportion.problems.routing.model import RoutingProblem


def _best_policy(problem: RoutingProblem) -> dict[str, Any]:
    network, best = problem.network, problem.best
    choices = {inlet.name: len(inlet.entries) + 1 for inlet in network.inlets}
    choices |= {node.name: len(node.next) + 1 for node in network.nodes}
    return {
        "streams": {inlet.name: network.streams[inlet.entries].name for inlet in network.inlets},
        "decisions": [
            [state, asker, [chances.get(choice, 0.0) for choice in range(choices[asker])]]
            for state, asker, chances, _ in (best.policy.decisions if best.policy else ())
        ],
        "population": best.jobs if network.closed else 0,
    }


class FullInformationAlgorithm(RoutingAlgorithm):
    """The control unit follows `PolicyRouter`, with the best policy, which the launcher works out before the run."""

    name = "full-information"
    summary = "Admit and route each job by the best policy for the state of every queue"
    parameters: ClassVar = {"policy": CommonKnowledge(_best_policy, "worked out from every rate")}

    def control_unit(self, parameters: dict[str, Any]) -> RoleSpec:
        return RoleSpec(PolicyRouter)
