"""Registers the share problem, with its scaling and its part of a report."""

import numpy as np

from apportion.formulas.arrays import Indices
from apportion.inputs.errors import InputError
from apportion.problems.kind import ProblemKind
from apportion.problems.scaling import Document
from apportion.problems.share.algorithms.admm import AdmmAlgorithm
from apportion.problems.share.algorithms.aimd import AimdAlgorithm
from apportion.problems.share.algorithms.dual_gradient import DualGradientAlgorithm
from apportion.problems.share.algorithms.gossip import GossipAlgorithm
from apportion.problems.share.algorithms.omega import OmegaAlgorithm
from apportion.problems.share.algorithms.one_bit_price import OneBitPriceAlgorithm
from apportion.problems.share.algorithms.safe_price import SafePriceAlgorithm
from apportion.problems.share.delivery.report import DeliveryReport
from apportion.problems.spec import RunSpec

from .leak import measure_leak
from .model import ShareProblem
from .report import ShareReport


def _scale(document: Document, original: RunSpec[ShareProblem], picks: Indices) -> None:
    """Scales each capacity and limit to keep its relative position between the sums of the agents' bounds.

    If the agents are alike, that is in proportion to their number.
    """
    problem, tree, everyone = original.problem, original.problem.tree, np.arange(len(original.problem.agents))
    if problem.sums and not np.array_equal(picks, everyone):
        cause = f"sums and lines are given for these {len(everyone):,} agents, and cannot be scaled to another number"
        raise InputError(f"{original.label}: {cause}. Give --agents {len(everyone)}")
    room = problem.reach - problem.low
    low, new_low = tree.totals(problem.low, everyone), tree.totals(problem.low[picks], picks)
    old_room, new_room = tree.totals(room, everyone), tree.totals(room[picks], picks)
    part = np.divide(new_room, old_room, out=np.ones_like(old_room), where=(old_room > 0) & (new_room > 0))
    for server in document["servers"]:
        at = tree.positions[server["name"]]
        if "limit" in server:  # which may be one number for all its resources
            own = tree.servers[at]
            server["limit"] = {problem.resources[j]: own.amounts[0, j] for j in own.bounded if not own.exact[j]}
        for amounts in (server.get("capacity", {}), server.get("limit", {}), *server.get("schedule", ())):
            for j, resource in enumerate(problem.resources):
                if resource in amounts:
                    amounts[resource] = float(new_low[at, j] + part[at, j] * (amounts[resource] - low[at, j]))


SHARE = ProblemKind(
    problem=ShareProblem,
    algorithms=(
        AimdAlgorithm(),
        OmegaAlgorithm(),
        OneBitPriceAlgorithm(),
        SafePriceAlgorithm(),
        DualGradientAlgorithm(),
        AdmmAlgorithm(),
        GossipAlgorithm(),
    ),
    scorer=f"{__package__}.scorer:ShareScorer",
    scale=_scale,
    report=ShareReport(),
    leak=measure_leak,
    special_scorer=lambda problem: f"{__package__}.delivery.scorer:DeliveryScorer" if problem.needs else None,
    special_reports={"delivery": DeliveryReport()},
)
