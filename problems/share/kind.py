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

_MOST_SERVERS = 8  # whose prices are shown


class _Report(ProblemReport):
    gap_name = "cost gap"

    def objective(self, summary: Summary) -> tuple[str, str]:
        return "cost", "the scenario's units"

    def series_label(self, quantity: str, who: str) -> tuple[str, str]:
        return f"{'Share' if who == 'agent' else 'Use'} of {quantity}", f"amount (units of {quantity})"

    def run_facts(self, summary: Summary) -> list[Fact]:
        why = summary.get("below_optimum")
        return _sign(summary) + ([("Below the optimum", f"only because {why}")] if why else [])

    def servers_table(self, servers: Summary) -> Table:
        def peak(own: Summary, key: str) -> list[str]:
            return [percent(own["fullest"][key] if "fullest" in own else own["peak"][key] / own["capacity"][key])]

        return use_table(servers, ("peak",), peak)

    def solution_facts(self, solution: Summary) -> list[Fact]:
        def listed(prices: Summary) -> str:
            return ", ".join(f"{key} {number(price, 7)}" for key, price in prices.items())

        nested = solution.get("server_prices", {})
        firsts = {listed(prices): server for server, prices in reversed(nested.items())}  # the highest with each price
        own = [f"{listed(prices)} at {server}" for server, prices in nested.items() if server in firsts.values()]
        text = "; ".join(own[:_MOST_SERVERS] + ["…"] * (len(own) > _MOST_SERVERS)) or listed(solution["prices"])
        return [*_sign(solution), ("Marginal cost", text)]


def _sign(summary: Summary) -> list[Fact]:
    return [("Utilities", "count as costs with the opposite sign")] * ("negated_utility" in summary)


def _scale(document: Document, original: RunSpec[ShareProblem], picks: Indices) -> None:
    """Each amount lies as far between the agents' summed bounds as it did. For like agents that is in proportion."""
    problem, tree, everyone = original.problem, original.problem.tree, np.arange(len(original.problem.agents))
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
    algorithms=(AimdAlgorithm(), OmegaAlgorithm(), OneBitPriceAlgorithm(), SafePriceAlgorithm()),
    scorer=f"{__package__}.scorer:ShareScorer",
    scale=_scale,
    report=_Report(),
)
