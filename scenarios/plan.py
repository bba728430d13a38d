"""A plan says which roles play a scenario, who is linked to whom, and which roles share a process."""

from dataclasses import dataclass

import numpy as np

from ..protocol.contract import Kind
from .algorithm import Player
from .scenario import Scenario


@dataclass(frozen=True)
class Plan:
    players: dict[str, Player]
    processes: dict[str, list[Player]]  # each under the name of its first role; agents come last
    packs: int  # processes of agents


def make_plan(scenario: Scenario, packs: int) -> Plan:
    """Deals the agents, in the scenario's order, into at most `packs` packs of nearly equal size."""
    agents = len(scenario.problem.agents)
    dealt = np.array_split(np.arange(agents), min(packs, agents))
    cast = scenario.algorithm.cast(scenario.problem, scenario.parameters.values, scenario.conditions, dealt)
    players = {player.part.name: player for player in cast}
    firsts = [pack[0] for pack in dealt]
    alone: list[list[Player]] = []
    packed: list[list[Player]] = [[] for _ in dealt]
    for player in cast:
        part = player.part
        for name in part.calls:
            players[name].part.callers[part.name] = part.kind
        for name in part.follows:
            players[name].part.followers += 1
        if part.kind is Kind.AGENT:
            packed[int(np.searchsorted(firsts, player.agents[0], side="right")) - 1].append(player)
        else:
            alone.append([player])
    return Plan(players, {process[0].part.name: process for process in alone + packed}, len(dealt))
