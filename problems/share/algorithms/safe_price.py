"""`safe-price`: agents bid at a price and servers grant each bid with one bit, so that no limit is ever exceeded."""

import math
from collections import defaultdict
from typing import Any, ClassVar

import numpy as np

from apportion.agents.share.lease_agent import LockStepLeaseAgent, WallClockLeaseAgent
from apportion.agents.share.need_bidder import NeedBidder
from apportion.agents.share.safe_price import SafePrice
from apportion.formulas.arrays import Floats, Indices
from apportion.inputs.source import Source
from apportion.problems.algorithm import PlannedRole
from apportion.problems.conditions import Conditions
from apportion.problems.faults import Faults
from apportion.problems.parameters import Parameter
from apportion.problems.share.model import ShareProblem
from apportion.problems.share.tree import TOP
from apportion.problems.share.view import Clues, View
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
_LAST_TURN = 0.8  # on the wall clock, every server acts within this fraction of a round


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

    def clues(self, view: View) -> Clues:
        """Each bid names the price that it answers.

        At the amount of the bid, the agent's marginal cost is that price.
        """
        told = {(caller, each.number): each.prices for caller, each in view.sent if type(each) is LeasePrice}
        shares, marginals = view.blank(), view.blank()
        for caller, bid in view.heard:
            if type(bid) is LeaseBid and (caller, bid.answers) in told and (agent := view.agent_of(caller)) is not None:
                shares[bid.round, agent, view.metered] = bid.amounts
                marginals[bid.round, agent, view.metered] = told[caller, bid.answers]
        return Clues(shares, marginals)

    def messages_per_unit(self, problem: ShareProblem, parameters: dict[str, Any]) -> float:
        return 2 * (problem.most_present * len(problem.servers) + len(problem.wiring.servers))

    def late_limit_seconds(self, speed: float) -> float:
        return 1 / speed

    def plan_roles(
        self, problem: ShareProblem, parameters: dict[str, Any], conditions: Conditions, packs: list[Indices]
    ) -> list[PlannedRole]:
        planner = _Planner(self, problem, parameters, conditions)
        agents = [planner.agent(agent) for agent in range(len(problem.agents))]
        servers = [planner.server(position) for position in reversed(range(len(problem.wiring.servers)))]
        return servers[::-1] + agents


class _Planner:
    """Plans the roles from the bottom of the tree up, because a server's settings list its callers."""

    def __init__(
        self, algorithm: SafePriceAlgorithm, problem: ShareProblem, parameters: dict[str, Any], conditions: Conditions
    ) -> None:
        self._algorithm, self._problem, self._tree, self._clock = algorithm, problem, problem.wiring, conditions.clock
        self._alone = list(np.arange(len(problem.agents))[:, None])
        self._settings = ShareSettings(algorithm, problem, parameters, conditions, self._alone)
        self._rule = algorithm.agent(parameters)
        self._timing = LeaseTiming(parameters["lease"], parameters["drift"] * conditions.clock.has_deadlines)
        self._tallest = max(self._tree.heights)
        # For each resource: whether every agent that has a choice of share has a need for it.
        has_need = problem.needs.amounts > 0 if problem.needs else np.zeros_like(problem.uses)
        self._is_needed = has_need.any(axis=0) & (has_need | (problem.low == problem.high)).all(axis=0)
        # These three are keyed by a server's position in the tree.
        self._holds: defaultdict[int, dict[str, int]] = defaultdict(dict)
        self._starting: defaultdict[int, list[str]] = defaultdict(list)
        self._kept_free: defaultdict[int, list[tuple[int, str, Floats]]] = defaultdict(list)

    def agent(self, agent: int) -> PlannedRole:
        problem, tree, servers = self._problem, self._tree, self._settings.servers_of(agent)
        name, join, leave = problem.agents[agent], problem.join[agent], problem.leave[agent]
        for server, resources in servers.items():
            path = tree.path(tree.positions[server])
            self._add_caller(path[0], name, height=0, is_starting=join == 0)
            steps = self._timing.kept_free(problem.fallback[agent, resources], join, leave, tree.heights[path[-1]])
            for above, caller in zip(path, [name, *(tree.servers[each].name for each in path)], strict=False):
                self._kept_free[above] += [(at, caller, amounts) for at, amounts in steps]
        turns = {"peers": list(servers), "patience": self._settings.patience}
        role = RoleSpec(self._clock.pick(lock_step=LockStepLeaseAgent, wall=WallClockLeaseAgent), turns)
        own = {"servers": servers, "fallback": problem.fallback[agent].tolist()}
        rule = self._rule
        if problem.needs and problem.needs.amounts[agent].any():
            rule = RoleSpec(NeedBidder, {"round_seconds": problem.needs.round_seconds})
        return self._settings.agent(self._alone[agent], role, rule, own, calls=dict.fromkeys(servers, Kind.SERVER))

    def server(self, position: int) -> PlannedRole:
        tree, settings = self._tree, self._settings
        server, height = tree.servers[position], tree.heights[position]
        parents = [] if server.parent == TOP else [tree.servers[server.parent].name]
        if parents:
            self._add_caller(server.parent, server.name, height=height, is_starting=True)
        own = {
            "schedule": server.schedule,
            "exact": server.exact[server.resources].tolist(),
            "notice": min(server.notice, self._timing.hold(height - 1)),  # an earlier cut would be no safer
            "holds": self._holds[position],
            "starting": self._starting[position],
            "fallbacks": running_totals(self._kept_free[position]),
            "has_parent": bool(parents),
            "needed": [own for own, j in enumerate(server.resources) if self._is_needed[j]],
        }
        peers = [*self._holds[position], *parents]
        turns = settings.turns | {"peers": peers, "parent": "".join(parents), "patience": settings.patience}
        own_turn = _LAST_TURN * height / (self._tallest + 0.5)
        role = self._clock.pick(
            lock_step=RoleSpec(LockStepLeaseServer, turns),
            wall=RoleSpec(WallClockLeaseServer, turns | {"own_turn": own_turn}),
        )
        rule = settings.rule(RoleSpec(SafePriceServer), server.name, own, server=server.name)
        return self._algorithm.planned(
            server.name, Kind.SERVER, role, rule=rule, calls=dict.fromkeys(parents, Kind.SERVER)
        )

    def _add_caller(self, position: int, name: str, *, height: int, is_starting: bool) -> None:
        self._holds[position][name] = self._timing.hold(height)
        if is_starting:
            self._starting[position].append(name)
