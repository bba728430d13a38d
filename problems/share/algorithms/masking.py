"""Adapts the roles of a run to `masked = true`. Each server gets a partner, and each demand is sent in two parts."""

from dataclasses import replace

from apportion.problems.algorithm import PlannedRole
from apportion.problems.plugin_checks import AlgorithmError
from apportion.problems.share.model import ShareProblem
from apportion.protocol.messages.contract import CONTROL_UNIT, AllowedMessage, Kind
from apportion.protocol.messages.masking import DemandPart, PartSum, Unmatched, unit_for
from apportion.protocol.messages.share import Demand
from apportion.protocol.roles.clocks import Clock
from apportion.protocol.roles.config import RoleConfig, RoleSpec
from apportion.protocol.roles.rounds import SERVERS_TURN
from apportion.servers.share.masked import (
    LockStepMaskedMeter,
    LockStepPartner,
    PassOn,
    WallClockMaskedMeter,
    WallClockPartner,
)

MASKED_MESSAGES = frozenset(
    {
        AllowedMessage(Kind.AGENT, DemandPart, Kind.SERVER),
        AllowedMessage(Kind.SERVER, PartSum, Kind.SERVER),
        AllowedMessage(Kind.SERVER, Unmatched, Kind.SERVER),
    }
)
"""These messages replace `Demand` in the contract, so the gate would refuse a demand that is not masked."""


def mask_units(problem: ShareProblem) -> list[float]:
    """Returns the unit in which each resource's demands are masked.

    From a unit, an agent can infer the capacity to within a factor of two.
    """
    return list(map(unit_for, problem.most.tolist()))


def mask(
    problem: ShareProblem, clock: Clock, servers: list[PlannedRole], agents: list[PlannedRole]
) -> list[PlannedRole]:
    """Changes the planned servers and agents in place, and returns the servers' partners."""
    every_unit = mask_units(problem)
    units = {name: [every_unit[j] for j in resources] for name, resources in problem.servers.items()}
    for config in (planned.config for planned in (*servers, *agents)):
        config.contract = MASKED_MESSAGES.union(allowed for allowed in config.contract if allowed.message is not Demand)
    for config in (planned.config for planned in agents):
        partners = {name: problem.partners[name] for name in config.calls}
        config.calls = config.calls | dict.fromkeys(partners.values(), Kind.SERVER)
        config.settings["relays"] = list(partners.values())
        config.settings["masking"] = {name: {"partner": each, "units": units[name]} for name, each in partners.items()}
    return [_split(each.config, problem.partners[each.config.name], units[each.config.name], clock) for each in servers]


def _split(server: RoleConfig, name: str, units: list[float], clock: Clock) -> PlannedRole:
    assert server.rule is not None
    if server.rule.role.reads_each_demand:
        raise AlgorithmError(f"{server.rule.role.__name__} reads each demand, so it cannot run with `masked`")
    settings = {key: value for key, value in server.settings.items() if key != "schedule"}
    settings["above"] = server.name
    server.largest_message_bytes += 20 * len(settings["agents"])
    partner = replace(
        server,
        name=name,
        role=clock.pick(lock_step=LockStepPartner, wall=WallClockPartner),
        settings=settings | clock.pick(lock_step={}, wall={"own_turn": SERVERS_TURN / 2}),
        rule=RoleSpec(PassOn, {"capacity": server.rule.settings["capacity"]}),
        calls={server.name: Kind.SERVER},
        callers={},
        follows=clock.pick(lock_step={CONTROL_UNIT: Kind.CONTROL_UNIT}, wall={}),
        is_uplink=False,
    )
    server.role = clock.pick(lock_step=LockStepMaskedMeter, wall=WallClockMaskedMeter)
    # The partner may first have to give up on an agent, so the server waits twice as long.
    server.settings |= {"agents": settings["agents"] | {name: 1}, "patience": 2 * settings["patience"]}
    server.settings |= {"relays": [name], "units": units}
    return PlannedRole(partner)
