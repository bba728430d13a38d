"""The central baseline: every role sends all its data to one planner, which solves the problem and returns the shares.

Its messages pass through the same gate as any algorithm's, so its traffic is counted in the same way. Its roles are
defined here because the planner needs the solvers, which the roles of an algorithm may not import.
"""

import json
import sys
from dataclasses import dataclass
from typing import Any

import numpy as np

from apportion.problems.algorithm import PlannedRole
from apportion.problems.plan import Plan
from apportion.problems.registry import scorer_for
from apportion.protocol.messages.contract import CONTROL_UNIT, AllowedMessage, Kind
from apportion.protocol.messages.message import Message, Number
from apportion.protocol.roles.config import RoleConfig
from apportion.protocol.roles.role import SAMPLE, Effects, Finish, Report, Role, Send
from apportion.scenarios.data import ScenarioData

_SECTIONS = {"servers": Kind.SERVER, "agents": Kind.AGENT}


class Disclosure(Message, tag=28):
    """The sender's whole entry of the scenario, as JSON."""

    entry: str


class Verdict(Message, tag=29):
    """The receiver's row of the optimum. It is empty if the receiver has no row, or if the optimum is not known."""

    amounts: tuple[Number, ...]


_CONTRACT = frozenset(
    allowed
    for kind in _SECTIONS.values()
    for allowed in (
        AllowedMessage(kind, Disclosure, Kind.CONTROL_UNIT),
        AllowedMessage(Kind.CONTROL_UNIT, Verdict, kind),
    )
)


@dataclass(kw_only=True)
class Subject(Role):
    """An agent or a server that sends its whole scenario entry to the planner."""

    entry: dict[str, Any]

    def start(self, now: float) -> Effects:
        yield Send(CONTROL_UNIT, Disclosure(json.dumps(self.entry, separators=(",", ":"), ensure_ascii=False)))

    def receive(self, now: float, sender: str, message: Message) -> Effects:
        assert isinstance(message, Verdict)
        yield from (Report(SAMPLE, 1, message.amounts), Finish())


@dataclass(kw_only=True)
class Planner(Role):
    """The one process that hears every entry, solves the problem and answers each agent."""

    heading: dict[str, Any]  # the scenario without its servers and agents
    names: dict[str, list[str]]  # of the servers and of the agents

    def __post_init__(self) -> None:
        self._entries: dict[str, dict[str, Any]] = {}

    def receive(self, now: float, sender: str, message: Message) -> Effects:
        assert isinstance(message, Disclosure)
        self._entries[sender] = json.loads(message.entry) | {"name": sender}
        if len(self._entries) == sum(map(len, self.names.values())):
            sections = {section: [self._entries[name] for name in names] for section, names in self.names.items()}
            scorer = scorer_for(ScenarioData("the planner's scenario", self.heading | sections).read())
            optimum = scorer.solve().optimum
            rows = dict(zip(scorer.holders, optimum.tolist(), strict=True)) if np.isfinite(optimum).all() else {}
            yield from (Send(name, Verdict(tuple(rows.get(name, ())))) for name in self._entries)
            yield Finish()


def central_plan(data: ScenarioData) -> Plan:
    document = data.spelled_out().document
    subjects = [
        RoleConfig(
            name=entry["name"],
            kind=kind,
            role=Subject,
            settings={"entry": {key: value for key, value in entry.items() if key != "name"}},
            contract=_CONTRACT,
            calls={CONTROL_UNIT: Kind.CONTROL_UNIT},
        )
        for section, kind in _SECTIONS.items()
        for entry in document[section]
    ]
    settings = {
        "heading": {key: value for key, value in document.items() if key not in (*_SECTIONS, "faults")},
        "names": {section: [entry["name"] for entry in document[section]] for section in _SECTIONS},
    }
    planner = RoleConfig(name=CONTROL_UNIT, kind=Kind.CONTROL_UNIT, role=Planner, settings=settings, contract=_CONTRACT)
    planner.largest_message_bytes = sys.maxsize
    planner.callers = {config.name: config.kind for config in subjects}
    roles = {config.name: PlannedRole(config) for config in (planner, *subjects)}
    return Plan(roles, {name: [planned] for name, planned in roles.items()}, len(document["agents"]))
