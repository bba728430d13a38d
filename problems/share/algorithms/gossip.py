"""`gossip`: no server and no control unit. Neighbours trade until their marginal costs agree."""

import math
from collections.abc import Iterable
from random import Random
from typing import Any, ClassVar, Literal

import numpy as np

from apportion.agents.share.gossip import Gossip
from apportion.inputs.source import Source
from apportion.problems import AllowedMessage, CommonKnowledge, EvenSplit, Kind, Parameter, PeerAlgorithm, RoleSpec
from apportion.problems.parameters import Parameters
from apportion.problems.share.model import ShareProblem
from apportion.problems.share.view import Clues, View
from apportion.protocol.messages.share import Trade

from .graphs import check_edges, random_regular, with_edges_from_file

_REACH = 2.5  # in trials with 4 neighbours, smaller steps were slow on linear costs and larger ones on quadratic costs


def _step(split: EvenSplit) -> float:
    return float(f"{_REACH / split.typical_slope:.1g}")


class GossipAlgorithm(PeerAlgorithm):
    """The agents follow `Gossip`, and start from an even split of each capacity."""

    name = "gossip"
    summary = "Trade with your neighbours until your marginal costs agree, with no server and no control unit"
    parameters: ClassVar = {
        "step": Parameter(float, _step, above=0, per_resource=True),
        "graph": Parameter(Literal["random", "ring", "edges"], "random"),
        "degree": Parameter(int, 4, at_least=3),
        "edges": Parameter(list[list[str]], None),
        "even_split": CommonKnowledge(lambda problem: True, "each agent starts with its own part of the capacity"),
    }
    contract = (AllowedMessage(Kind.AGENT, Trade, Kind.AGENT),)
    default_length = 1000
    tolerance = 0.01
    advice = "Try a higher --rounds, a higher parameters.step or a graph with more links"
    share_limits = (-math.inf, math.inf)
    promises_average = False
    is_metered = False

    def check_problem(self, problem: ShareProblem, source: Source) -> None:
        super().check_problem(problem, source)
        for key, is_given in {
            "need": problem.needs is not None,
            "join": (problem.join > 0).any(),
            "leave": np.isfinite(problem.leave).any(),
        }.items():
            if is_given:
                cause = "splits the capacity once, among a fixed set of agents"
                raise source.error("agents", f"gossip cannot take `{key}`, as it {cause}. Use safe-price, which can")

    def read_parameters(self, source: Source, problem: ShareProblem) -> Parameters:
        with with_edges_from_file(source, problem.agents):
            return super().read_parameters(source, problem)

    def check_parameters(self, parameters: dict[str, Any], problem: ShareProblem) -> None:
        check_edges(parameters, problem.agents)

    def agent(self, parameters: dict[str, Any]) -> RoleSpec:
        return RoleSpec(Gossip, {"trade_step": parameters["step"]})

    def graph(self, agents: list[str], parameters: dict[str, Any], random: Random) -> Iterable[tuple[str, str]]:
        if parameters["graph"] == "random":
            return random_regular(agents, parameters["degree"], random)
        return parameters["edges"] if parameters["graph"] == "edges" else super().graph(agents, parameters, random)

    def clues(self, view: View) -> Clues:
        """A neighbour's first price is its marginal cost at the even split."""
        marginals = np.full(view.even.shape, np.nan)
        for sender, message in view.heard:
            if type(message) is Trade and message.round == 0:
                marginals[view.agent_of(sender)] = message.prices
        return Clues(view.even[None], marginals[None])
