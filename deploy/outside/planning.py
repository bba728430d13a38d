"""Replaces each agent that another program plays with a proxy, or explains why that is not possible."""

import dataclasses
from collections.abc import Collection
from typing import NoReturn

from apportion.agents.share.agent_role import AgentRole
from apportion.agents.share.gossip import Gossip
from apportion.agents.share.need_bidder import NeedBidder
from apportion.agents.share.rule import ShareRule
from apportion.agents.share.safe_price import SafePrice
from apportion.inputs.errors import InputError
from apportion.problems.plan import Plan
from apportion.protocol.roles.config import RoleConfig, RoleSpec
from apportion.protocol.text import quote, suggest
from apportion.scenarios.scenario import Scenario

from .attendance import AfterBroadcasts, AmongPeers, OnTheWallClock
from .evidence import Demands, Evidence, Leases, MaskedDemands, Trades
from .proxy import ObservedShares, Proxy

WAIT_SECONDS = 300.0
"""How long a proxy waits for its program to connect."""

# These rules send no demand, so their shares are inferred from other messages.
_INFERRED: dict[type, type[Evidence]] = {SafePrice: Leases, NeedBidder: Leases, Gossip: Trades}
_OF_EVERY_RULE = {each.name for each in dataclasses.fields(ShareRule)}
_OF_EVERY_ROLE = {each.name for each in dataclasses.fields(AgentRole)}


def add_proxies(plan: Plan, scenario: Scenario, names: Collection[str]) -> None:
    """Replaces the named agents with proxies. Each of them must have a process of its own in the plan."""
    for name in dict.fromkeys(names):
        if name not in scenario.problem.agents:
            what = f"{quote(name)} is not an agent" if name in plan.roles else f"no agent is named {quote(name)}"
            raise InputError(f"--outside: {what}. {suggest(name, scenario.problem.agents)}")
        config = plan.roles[name].config if name in plan.roles else None
        if config is None or not issubclass(config.role, AgentRole):
            _refuse(name, f"only an agent of a share algorithm can be played, and {scenario.algorithm.name} is not one")
        _make_proxy(config, scenario)


def proxies_in(plan: Plan) -> list[RoleConfig]:
    return [planned.config for planned in plan.roles.values() if planned.config.role is Proxy]


def _make_proxy(config: RoleConfig, scenario: Scenario) -> None:
    assert config.rule is not None
    conditions, rule = scenario.conditions, config.rule.settings
    neighbours = list(config.calls | config.callers)
    if config.faults:
        cause = "the scenario's faults touch this agent or its links, and none can be injected into another program"
        _refuse(config.name, f"{cause}. Use only crashes and cheating of other roles")
    if config.settings["join"] > conditions.length:
        _refuse(config.name, f"it joins in round {config.settings['join']}, after the run has ended")
    if not neighbours:
        _refuse(config.name, "it has no neighbour, and so no message would show its share")
    in_lock_step = AfterBroadcasts if config.follows else AmongPeers
    own = {
        "algorithm": scenario.algorithm.name,
        "parameters": {key: value for key, value in rule.items() if key not in _OF_EVERY_RULE},
        "relays": list(config.settings.get("relays", ())),
        "neighbours": neighbours,
        "has_control_unit": bool(config.follows),
        "patience": conditions.clock.patience(conditions.patience_seconds),
        "evidence": _evidence_for(config).__name__,
        "attendance": conditions.clock.pick(lock_step=in_lock_step, wall=OnTheWallClock).__name__,
        "wait_seconds": WAIT_SECONDS,
    }
    config.role = Proxy
    config.settings = {key: value for key, value in config.settings.items() if key in _OF_EVERY_ROLE} | own
    config.rule = RoleSpec(ObservedShares, {key: value for key, value in rule.items() if key in _OF_EVERY_RULE})


def _evidence_for(config: RoleConfig) -> type[Evidence]:
    assert config.rule is not None
    if config.rule.role in _INFERRED:
        return _INFERRED[config.rule.role]
    has_demands = any(allowed.message in (Demands.message, MaskedDemands.message) for allowed in config.contract)
    if not (has_demands and config.settings["servers"].keys() <= config.calls.keys()):
        _refuse(config.name, "no message would show its share, as it sends no demand to a server of each resource")
    return MaskedDemands if config.settings.get("masking") else Demands


def _refuse(name: str, cause: str) -> NoReturn:
    raise InputError(f"--outside {quote(name)}: {cause}")
