"""Plans a run: which roles it has, how they are linked, and which roles share a process."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from apportion.formulas.arrays import Indices
from apportion.inputs.errors import InputError
from apportion.protocol.messages.contract import Kind
from apportion.protocol.messages.message import Message
from apportion.protocol.text import quote

from .algorithm import PlannedRole
from .plugin_checks import naming_mistakes
from .problem import Problem
from .spec import RunSpec


class Delivery(NamedTuple):
    """One message of a run, as it reached a role."""

    sender: str
    receiver: str
    message: Message


@dataclass(frozen=True)
class Plan:
    """The roles of one run, and the process in which each of them runs."""

    roles: dict[str, PlannedRole]
    processes: dict[str, list[PlannedRole]]  # keyed by the name of each one's first role; agents come last
    packs: int  # the number of processes that run agents

    @property
    def classes(self) -> set[type]:
        """The classes that the processes of this plan import."""
        return set[type]().union(*(each.config.classes for each in self.roles.values()))


def make_plan(spec: RunSpec[Problem], packs: int, *, encrypted: bool = False, apart: Collection[str] = ()) -> Plan:
    """Plans a run, with the agents split in the scenario's order into at most `packs` packs of nearly equal size.

    An agent that is named by a fault or in `apart` is then moved to a pack of its own.
    """
    agents, faults, conditions = spec.problem.agents, spec.faults, spec.conditions
    dealt = np.array_split(np.arange(len(agents)), min(packs, len(agents)))
    if names := faults.named.union(apart):
        named = np.array([agent for agent, name in enumerate(agents) if name in names], dtype=np.intp)
        dealt = [pack for pack in (*(np.setdiff1d(pack, named) for pack in dealt), *named[:, None]) if len(pack)]
    pack_of = np.empty(len(agents), dtype=np.intp)
    for number, pack in enumerate(dealt):
        pack_of[pack] = number
    together: list[Indices] = list(np.arange(len(agents))[:, None]) if faults.strike_everyone else dealt
    with naming_mistakes(type(spec.algorithm), spec.label):
        parameters = spec.algorithm.told(spec.problem, spec.parameters.values)
        everyone = spec.algorithm.plan_roles(spec.problem, parameters, conditions, together)
    roles = {planned.config.name: planned for planned in everyone}
    if absent := sorted(faults.named - roles.keys()):
        raise InputError(f"{spec.label}: faults: {quote(absent[0])} does not run in {spec.algorithm.name}")
    alone: list[list[PlannedRole]] = []
    packed: list[list[PlannedRole]] = [[] for _ in dealt]
    for planned in everyone:
        config = planned.config
        config.encrypted = encrypted
        for name in config.calls:
            roles[name].config.callers[config.name] = config.kind
        for name in config.follows:
            roles[name].config.followers += 1
        if config.kind is Kind.AGENT:
            packed[pack_of[planned.agents[0]]].append(planned)
        else:
            alone.append([planned])
    for planned in everyone if faults else ():
        planned.config.faults = faults.of_role(planned.config, conditions.seed, conditions.clock)
    return Plan(roles, {process[0].config.name: process for process in alone + packed}, len(dealt))
