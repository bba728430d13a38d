"""A plan says which roles play a scenario, who is linked to whom, and which roles share a process."""

from dataclasses import dataclass

import numpy as np

from apportion.formulas.arrays import Indices
from apportion.protocol.messages.contract import Kind
from apportion.scenarios.scenario import Scenario

from .algorithm import Player


@dataclass(frozen=True)
class Plan:
    players: dict[str, Player]
    processes: dict[str, list[Player]]  # each under the name of its first role; agents come last
    packs: int  # processes of agents

    @property
    def classes(self) -> set[type]:
        """Those that its processes import."""
        parts = [player.part for player in self.players.values()]
        return {part.role for part in parts} | {clause.message for clause in parts[0].contract}


def make_plan(scenario: Scenario, packs: int, *, encrypted: bool = False) -> Plan:
    """Deals the agents, in the scenario's order, into at most `packs` packs of nearly equal size.

    An agent that a fault names is then taken out into a pack of its own.
    """
    agents, faults, conditions = scenario.problem.agents, scenario.faults, scenario.conditions
    dealt = np.array_split(np.arange(len(agents)), min(packs, len(agents)))
    if names := faults.named:
        named = np.array([agent for agent, name in enumerate(agents) if name in names], dtype=np.intp)
        dealt = [pack for pack in (*(np.setdiff1d(pack, named) for pack in dealt), *named[:, None]) if len(pack)]
    pack_of = np.empty(len(agents), dtype=np.intp)
    for number, pack in enumerate(dealt):
        pack_of[pack] = number
    together: list[Indices] = list(np.arange(len(agents))[:, None]) if faults.strike_everyone else dealt
    cast = scenario.algorithm.cast(scenario.problem, scenario.parameters.values, conditions, together)
    players = {player.part.name: player for player in cast}
    alone: list[list[Player]] = []
    packed: list[list[Player]] = [[] for _ in dealt]
    for player in cast:
        part = player.part
        part.encrypted = encrypted
        for name in part.calls:
            players[name].part.callers[part.name] = part.kind
        for name in part.follows:
            players[name].part.followers += 1
        if part.kind is Kind.AGENT:
            packed[pack_of[player.agents[0]]].append(player)
        else:
            alone.append([player])
    for player in cast if faults else ():
        player.part.faults = faults.of_role(player.part, conditions.seed, lockstep=conditions.lockstep)
    return Plan(players, {process[0].part.name: process for process in alone + packed}, len(dealt))
