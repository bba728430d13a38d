"""The base class of share algorithms that have a control unit.

In each round the agents send demands to their servers, each server's meter turns the total into a reading, and the
control unit broadcasts a signal.
"""

import typing
from abc import abstractmethod
from collections import defaultdict
from typing import Any, ClassVar

import msgspec
import numpy as np

from apportion.agents.share.round_agent import RoundAgent
from apportion.agents.share.turns import LockStepAgent, WallClockAgent
from apportion.control_unit.share.round_unit import RoundUnit
from apportion.control_unit.share.turns import LockStepUnit, WallClockUnit
from apportion.formulas.arrays import Floats, Indices
from apportion.inputs.source import Source
from apportion.problems.algorithm import PlannedRole
from apportion.problems.conditions import Conditions
from apportion.problems.parameters import Parameters
from apportion.problems.plugin_checks import AlgorithmError, ask
from apportion.problems.share.model import ShareProblem, groups
from apportion.protocol.messages.contract import CONTROL_UNIT, AllowedMessage, Kind
from apportion.protocol.messages.message import Plane
from apportion.protocol.messages.rounds import Join, Leave, Present, RollCall, Tick, Turnover, Unheard
from apportion.protocol.messages.share import Demand
from apportion.protocol.roles.config import RoleSpec
from apportion.protocol.roles.mistakes import is_users
from apportion.protocol.roles.rounds import SERVERS_TURN
from apportion.servers.share.meter import LoadMeter, Meter
from apportion.servers.share.relay import LockStepRelay, Sum, WallClockRelay
from apportion.servers.share.turns import LockStepMeter, WallClockMeter

from .base import RoundAlgorithm
from .masking import mask, mask_units
from .settings import ShareSettings

_UNLINKED = {(Kind.AGENT, Kind.CONTROL_UNIT), (Kind.SERVER, Kind.AGENT)}

ROUND_MESSAGES = frozenset(
    {
        AllowedMessage(Kind.AGENT, Demand, Kind.SERVER),
        AllowedMessage(Kind.AGENT, Join, Kind.SERVER),
        AllowedMessage(Kind.AGENT, Leave, Kind.SERVER),
        AllowedMessage(Kind.AGENT, Tick, Kind.SERVER),
        AllowedMessage(Kind.SERVER, Tick, Kind.CONTROL_UNIT),
        AllowedMessage(Kind.CONTROL_UNIT, Tick, Kind.AGENT),
        AllowedMessage(Kind.CONTROL_UNIT, Tick, Kind.SERVER),
        AllowedMessage(Kind.SERVER, Unheard, Kind.CONTROL_UNIT),
        AllowedMessage(Kind.CONTROL_UNIT, Unheard, Kind.AGENT),
        AllowedMessage(Kind.SERVER, RollCall, Kind.CONTROL_UNIT),
        AllowedMessage(Kind.CONTROL_UNIT, RollCall, Kind.AGENT),
        AllowedMessage(Kind.AGENT, Present, Kind.SERVER),
        AllowedMessage(Kind.SERVER, Present, Kind.CONTROL_UNIT),
        AllowedMessage(Kind.CONTROL_UNIT, Present, Kind.SERVER),
    }
)

RELAY_MESSAGES = frozenset(
    AllowedMessage(Kind.SERVER, each, Kind.SERVER) for each in (Demand, Tick, Turnover, Unheard, RollCall, Present)
)
"""The further messages of a run in which `fan_in` inserts relays. In lock-step, relays also hear the broadcast."""


class ShareAlgorithm(RoundAlgorithm):
    """The base class of an algorithm for the share problem in which a control unit's broadcast starts each round.

    A subclass needs a `name`, the methods `agent` and `control_unit`, and a `contract` that allows the servers'
    readings and the control unit's broadcasts. It may also override `server`.
    """

    base_contract = ROUND_MESSAGES

    vectorized: ClassVar[bool] = True  # whether one rule object may run many agents, with arrays in place of floats

    def server(self, parameters: dict[str, Any]) -> RoleSpec:
        """Returns the class and settings of one server's meter. The class must extend `Meter`.

        `parameters` has the run's parameters by name. A `per_resource` parameter is a list that covers only this
        server's resources. The default meter is `LoadMeter`.
        """
        return RoleSpec(LoadMeter)

    def server_with_sums(self, parameters: dict[str, Any]) -> RoleSpec:
        """Replaces `server` for a server that limits weighted sums. It is used only if `takes_sums` is True."""
        return self.server(parameters)

    @abstractmethod
    def control_unit(self, parameters: dict[str, Any], capacity: Floats) -> RoleSpec:
        """Returns the class and settings of the control unit's rule. The class must extend `RoundUnit`.

        `parameters` has the run's parameters by name, and `capacity` is an array with each resource's capacity.
        """

    def check_contract(self) -> None:
        super().check_contract()
        for sender, message, receiver in self.contract:
            if not is_users(message.__module__):
                continue
            if sender == receiver or (sender, receiver) in _UNLINKED:
                advice = "Agents talk to each other in a PeerAlgorithm" if sender == receiver == Kind.AGENT else ""
                raise TypeError(f"no link takes {message.__name__} from {sender} to {receiver}. {advice}".strip())
            if sender is Kind.SERVER and message.plane is Plane.SIGNAL:
                _, *rest = msgspec.structs.fields(message)
                if [typing.get_origin(each.type) for each in rest] != [tuple]:
                    wanted = "`round` and one more field, a tuple with a value for each of the server's resources"
                    raise TypeError(f"{message.__name__} is a server's reading, so it must have {wanted}")

    def check_problem(self, problem: ShareProblem, source: Source) -> None:
        super().check_problem(problem, source)
        if problem.relays and any(allowed.sender is Kind.AGENT for allowed in self.contract):
            raise self.refusal(source, "fan_in", "has its agents send messages that a relay could not add up")
        if problem.fan_in and problem.fan_in < len(problem.servers):
            raise self.refusal(source, "fan_in", f"connects {len(problem.servers)} servers to one control unit")

    def why_no_masking(self, problem: ShareProblem) -> str | None:
        if problem.sums:
            return "its server needs each agent's share to work out the weighted sums"
        return "a relay cannot add up masked demands. Leave out `fan_in`" if problem.relays else None

    def read_parameters(self, source: Source, problem: ShareProblem) -> Parameters:
        parameters = super().read_parameters(source, problem)
        if problem.masked:
            parameters.common_knowledge["mask_unit"] = dict(zip(problem.resources, mask_units(problem), strict=True))
        return parameters

    def messages_per_unit(self, problem: ShareProblem, parameters: dict[str, Any]) -> float:
        return (min(len(problem.agents), 64) + 1) * (len(problem.servers) + len(problem.partners) + 1) + len(
            problem.relays
        )

    def plan_roles(
        self, problem: ShareProblem, parameters: dict[str, Any], conditions: Conditions, packs: list[Indices]
    ) -> list[PlannedRole]:
        is_packed = self.vectorized and not problem.needs
        together = _like_agents(problem, packs) if is_packed else list(np.arange(len(problem.agents))[:, None])
        settings, pick = ShareSettings(self, problem, parameters, conditions, together), conditions.clock.pick
        unit_link = {CONTROL_UNIT: Kind.CONTROL_UNIT}

        rule = ask(self.agent, RoundAgent, settings.parameters())
        signal: Any = getattr(rule.role, "signal", None)
        if (Kind.CONTROL_UNIT, signal, Kind.AGENT) not in self.whole_contract:
            cause = "must name the broadcast that opens a round, and `contract` must let the control unit send it"
            raise AlgorithmError(f"{rule.role.__name__}.signal {cause} to agents")
        tree, splits = problem.wiring, self.resources_of(problem).values()
        kinds = {
            "limited": np.flatnonzero(~tree.of_tops(tree.exact)).tolist(),
            "falling": [j for j, split in enumerate(splits) if split.falls],
        }
        agents = []
        for members in together:
            calls = dict.fromkeys(settings.servers_of(members[0]), Kind.SERVER)
            above = [tree.servers[each] for home in calls for each in tree.path(tree.positions[home])]
            relays = {"relays": [server.name for server in above if server.is_relay]}
            role = RoleSpec(pick(lock_step=LockStepAgent, wall=WallClockAgent), relays)
            agents.append(settings.agent(members, role, rule, kinds, calls=calls, follows=dict(unit_link)))

        rule = ask(self.control_unit, RoundUnit, settings.parameters(), problem.capacity.copy())
        rule = settings.rule(rule, CONTROL_UNIT, {"servers": problem.servers} | kinds)
        turns: dict[str, Any] = dict(settings.turns)
        if (knows_capacity := "capacity" in rule.settings) and tree.changes_at:
            rounds = [0, *tree.changes_at]
            turns["schedule"] = [[at, *problem.tree.of_tops(problem.tree.amounts_at(at)).tolist()] for at in rounds]
        role = pick(
            lock_step=RoleSpec(LockStepUnit, turns | {"opening_kind": signal.kind}), wall=RoleSpec(WallClockUnit, turns)
        )
        unit = settings.with_room_for_sums(self.planned(CONTROL_UNIT, Kind.CONTROL_UNIT, role, rule=rule))
        servers = self._servers(problem, settings, conditions, agents, knows_capacity=knows_capacity)
        partners = mask(problem, conditions.clock, servers, agents) if problem.masked else []
        return [unit, *servers, *partners, *agents]

    def _servers(
        self,
        problem: ShareProblem,
        settings: ShareSettings,
        conditions: Conditions,
        agents: list[PlannedRole],
        *,
        knows_capacity: bool,
    ) -> list[PlannedRole]:
        """Plans the servers and their relays. `knows_capacity` is whether the control unit is given the capacity."""
        tree, pick, unit_link = problem.wiring, conditions.clock.pick, {CONTROL_UNIT: Kind.CONTROL_UNIT}
        hubs: list[PlannedRole] = []
        callers: defaultdict[str, list[PlannedRole]] = defaultdict(list)
        for agent in agents:
            for name in agent.config.calls:
                callers[name].append(agent)
        for position, server in reversed(list(enumerate(tree.servers))):
            if server.is_relay:
                above, rule = tree.servers[server.parent].name, RoleSpec(Sum)
                own_turn = SERVERS_TURN * tree.heights[position] / max(tree.heights)
                role = pick(
                    lock_step=RoleSpec(LockStepRelay, {"above": above}),
                    wall=RoleSpec(WallClockRelay, {"above": above, "own_turn": own_turn}),
                )
                links: dict[str, Any] = {
                    "calls": {above: Kind.SERVER},
                    "follows": pick(lock_step=dict(unit_link), wall={}),
                }
            else:
                method = self.server_with_sums if problem.sums else self.server
                above, rule = CONTROL_UNIT, ask(method, Meter, settings.parameters(server.name))
                role = RoleSpec(pick(lock_step=LockStepMeter, wall=WallClockMeter))
                links = {"calls": dict(unit_link), "is_uplink": True}
                if len(server.changes_at) > 1 and rule.role is LoadMeter and not knows_capacity:
                    cause = "can follow a schedule only if its control unit's RoleSpec gives a field `capacity`"
                    raise AlgorithmError(f"{cause}. Add that, or use safe-price")
            hubs.append(settings.server(server.name, role, rule, callers[server.name], **links))
            callers[above].append(hubs[-1])
        heard = {
            allowed._replace(receiver=Kind.SERVER) for allowed in self.whole_contract if allowed.receiver is Kind.AGENT
        }
        for hub in hubs if problem.added_servers else ():
            hub.config.contract |= RELAY_MESSAGES | heard
        return hubs[::-1]


def _like_agents(problem: ShareProblem, packs: list[Indices]) -> list[Indices]:
    """Splits each pack into groups that one rule object can run.

    The agents of a group have the same cost template, `join` and `leave`, resources and servers.
    """
    homes = list(problem.wiring.home.T) if problem.relays else []
    return [
        pack[rows]
        for pack in packs
        for rows in groups(
            problem.template[pack],
            problem.join[pack],
            problem.leave[pack],
            *problem.uses[pack].T,
            *(home[pack] for home in homes),
        )
    ]
