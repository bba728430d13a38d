"""`safe-price`: a price and one bit, used so that no limit is ever exceeded."""

import math
from typing import Any, ClassVar

import numpy as np

from apportion.agents.share.lease_agent import LockStepLeaseAgent, WallClockLeaseAgent
from apportion.agents.share.safe_price import SafePrice
from apportion.formulas.arrays import Floats, Indices
from apportion.inputs.source import Source
from apportion.problems.algorithm import AuditCase, PlannedRole
from apportion.problems.conditions import Conditions
from apportion.problems.faults import Faults
from apportion.problems.parameters import Parameter
from apportion.problems.share.model import ShareProblem
from apportion.problems.share.tree import TOP
from apportion.protocol.messages.contract import AllowedMessage, Kind
from apportion.protocol.messages.leases import LeaseBid, LeaseCut, LeaseGrant, LeasePrice
from apportion.protocol.messages.rounds import Join, Leave, Tick
from apportion.protocol.roles.config import RoleSpec
from apportion.servers.share.lease_server import LockStepLeaseServer, WallClockLeaseServer
from apportion.servers.share.safe_price import SafePriceServer

from .base import CEILING, INITIAL_PRICE, RoundAlgorithm, check_initial_price
from .lease_timing import LeaseTiming, running_totals
from .settings import ShareSettings

_CALLERS = (Kind.AGENT, Kind.SERVER)
_LAST_TURN = 0.8  # of a round on the wall clock


class SafePriceAlgorithm(RoundAlgorithm):
    """The agents follow `SafePrice` and the servers `SafePriceServer`. There is no control unit."""

    name = "safe-price"
    summary = "Bid at each server's price, and take only what it grants, so that no limit is exceeded"
    parameters: ClassVar = {
        "initial": INITIAL_PRICE,
        "ceiling": CEILING,
        "lease": Parameter(int, 25, at_least=3),
        "drift": Parameter(float, 0.05, at_least=0, at_most=0.5),
    }
    contract = (
        *(AllowedMessage(caller, each, Kind.SERVER) for caller in _CALLERS for each in (LeaseBid, Join, Tick)),
        *(AllowedMessage(Kind.SERVER, each, to) for to in _CALLERS for each in (LeasePrice, LeaseCut, LeaseGrant)),
        *(AllowedMessage(Kind.SERVER, each, Kind.AGENT) for each in (Join, Tick)),
        AllowedMessage(Kind.AGENT, Leave, Kind.SERVER),
    )
    default_length = 200
    tolerance = 0.01
    share_limits = (-math.inf, math.inf)
    promises_average = False
    is_metered = False
    audit_case = AuditCase("cloud", 10, {"rounds": 160})

    def check_problem(self, problem: ShareProblem, source: Source) -> None:
        if (problem.fallback < 0).any():
            source.warnings.append(
                "some agents supply a resource, as their fallback is below 0. A limit holds only while they do"
            )

    def check_parameters(self, parameters: dict[str, Any], problem: ShareProblem) -> None:
        check_initial_price(parameters)

    def fault_warnings(self, parameters: dict[str, Any], conditions: Conditions, faults: Faults) -> list[str]:
        warnings = []
        if conditions.clock.has_deadlines and faults.clock_drift > parameters["drift"]:
            allowed = f"parameters.drift = {parameters['drift']:g} allows for"
            warnings.append(f"faults.clock_drift is more than {allowed}, so a limit may be exceeded")
        if (trip := 2 * faults.delay + faults.jitter + 1) >= parameters["lease"] - 1:
            warnings.append(
                f"a grant takes about {trip:g} rounds, which leaves little of its lease. Raise parameters.lease"
            )
        return warnings

    def agent(self, parameters: dict[str, Any]) -> RoleSpec:
        return RoleSpec(SafePrice)

    def messages_per_unit(self, problem: ShareProblem, parameters: dict[str, Any]) -> float:
        return 2 * (problem.most_present * len(problem.servers) + len(problem.wiring.servers))

    def late_limit_seconds(self, speed: float) -> float:
        return 1 / speed

    def plan_roles(
        self, problem: ShareProblem, parameters: dict[str, Any], conditions: Conditions, packs: list[Indices]
    ) -> list[PlannedRole]:
        alone = list(np.arange(len(problem.agents))[:, None])
        settings, pick = ShareSettings(self, problem, parameters, conditions, alone), conditions.clock.pick
        tree, patience = problem.wiring, {"patience": settings.patience}
        timing = LeaseTiming(parameters["lease"], parameters["drift"] * conditions.clock.has_deadlines)
        heights = tree.heights
        holds: list[dict[str, int]] = [{} for _ in tree.servers]
        starting: list[list[str]] = [[] for _ in tree.servers]
        changes: list[list[tuple[int, str, Floats]]] = [[] for _ in tree.servers]  # of what is kept free

        agents = []
        for agent, name in enumerate(problem.agents):
            servers = settings.servers_of(agent)
            for position in map(tree.positions.__getitem__, servers):
                holds[position][name] = timing.hold(0)
                starting[position] += [name] * bool(problem.join[agent] == 0)
                path, own = tree.path(position), problem.fallback[agent, tree.servers[position].resources]
                steps = timing.kept_free(own, problem.join[agent], problem.leave[agent], heights[path[-1]])
                for above, caller in zip(path, [name, *(tree.servers[each].name for each in path)], strict=False):
                    changes[above] += [(at, caller, amounts) for at, amounts in steps]
            role = RoleSpec(
                pick(lock_step=LockStepLeaseAgent, wall=WallClockLeaseAgent), {"peers": [*servers]} | patience
            )
            own_settings = {"servers": servers, "fallback": problem.fallback[agent].tolist()}
            calls = dict.fromkeys(servers, Kind.SERVER)
            agents.append(settings.agent(alone[agent], role, self.agent(parameters), own_settings, calls=calls))

        hubs = []
        for position, server in reversed(list(enumerate(tree.servers))):
            parent = "" if server.parent == TOP else tree.servers[server.parent].name
            if parent:
                holds[server.parent][server.name] = timing.hold(heights[position])
                starting[server.parent].append(server.name)
            own_settings = {
                "schedule": server.schedule,
                "exact": server.exact[server.resources].tolist(),
                "notice": min(server.notice, timing.hold(heights[position] - 1)),
                "holds": holds[position],
                "starting": starting[position],
                "fallbacks": running_totals(changes[position]),
                "has_parent": bool(parent),
            }
            rule = settings.rule(RoleSpec(SafePriceServer), server.name, own_settings, server=server.name)
            turns = settings.turns | patience | {"peers": [*holds[position], *filter(None, [parent])], "parent": parent}
            own_turn = _LAST_TURN * heights[position] / (max(heights) + 0.5)
            role = pick(
                lock_step=RoleSpec(LockStepLeaseServer, turns),
                wall=RoleSpec(WallClockLeaseServer, turns | {"own_turn": own_turn}),
            )
            hubs.append(
                self.planned(server.name, Kind.SERVER, role, rule=rule, calls={parent: Kind.SERVER} if parent else {})
            )
        return hubs[::-1] + agents
