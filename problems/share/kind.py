"""Registers the share problem, with its scaling and its part of a report."""

import numpy as np

from apportion.formulas.arrays import Indices
from apportion.problems.kind import ProblemKind
from apportion.problems.report import ProblemReport, Summary, use_table
from apportion.problems.scaling import Document
from apportion.problems.share.algorithms.aimd import AimdAlgorithm
from apportion.problems.share.algorithms.omega import OmegaAlgorithm
from apportion.problems.share.algorithms.one_bit_price import OneBitPriceAlgorithm
from apportion.problems.share.algorithms.safe_price import SafePriceAlgorithm
from apportion.problems.spec import RunSpec
from apportion.problems.words import Fact, Table, number, percent

from .model import ShareProblem


class _Report(ProblemReport):
    gap_name = "cost gap"

    def objective(self, summary: Summary) -> tuple[str, str]:
        return "cost", "the scenario's units"

    def series_label(self, quantity: str, who: str) -> tuple[str, str]:
        return f"{'Share' if who == 'agent' else 'Use'} of {quantity}", f"amount (units of {quantity})"

    def run_facts(self, summary: Summary) -> list[Fact]:
        why = summary.get("below_optimum")
        return [("Below the optimum", f"only because {why}")] if why else []

    def servers_table(self, servers: Summary) -> Table:
        return use_table(servers, ("peak",), lambda own, key: [percent(own["peak"][key] / own["capacity"][key])])

    def solution_facts(self, solution: Summary) -> list[Fact]:
        return [("Marginal cost", ", ".join(f"{key} {number(price, 7)}" for key, price in solution["prices"].items()))]


def _scale(document: Document, original: RunSpec[ShareProblem], picks: Indices) -> None:
    """Each capacity lies as far between the agents' summed bounds as it did. For like agents that is in proportion."""
    problem = original.problem
    room = problem.reach - problem.low
    part = np.divide(room[picks].sum(axis=0), room.sum(axis=0), out=np.ones(room.shape[1]), where=room.any(axis=0))
    capacity = problem.low[picks].sum(axis=0) + part * (problem.capacity - problem.low.sum(axis=0))
    for server in document["servers"]:
        server["capacity"] = {problem.resources[j]: float(capacity[j]) for j in problem.servers[server["name"]]}


SHARE = ProblemKind(
    problem=ShareProblem,
    algorithms=(AimdAlgorithm(), OmegaAlgorithm(), OneBitPriceAlgorithm(), SafePriceAlgorithm()),
    scorer=f"{__package__}.scorer:ShareScorer",
    scale=_scale,
    report=_Report(),
)
