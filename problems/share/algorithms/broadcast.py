"""Share algorithms with a control unit: agents demand, a meter on each server reads, and the unit broadcasts."""

import typing
from abc import abstractmethod
from typing import Any, ClassVar

import msgspec
import numpy as np

from apportion.agents.share.round_agent import RoundAgent
from apportion.agents.share.turns import LockStepAgent, WallClockAgent
from apportion.control_unit.share.round_unit import RoundUnit
from apportion.control_unit.share.turns import LockStepUnit, WallClockUnit
from apportion.formulas.arrays import Floats, Indices
from apportion.problems.algorithm import PlannedRole
from apportion.problems.conditions import Conditions
from apportion.problems.plugin_checks import AlgorithmError, ask
from apportion.problems.share.model import ShareProblem, groups
from apportion.protocol.messages.contract import CONTROL_UNIT, AllowedMessage, Kind
from apportion.protocol.messages.message import Plane
from apportion.protocol.messages.rounds import Join, Leave, Present, RollCall, Tick, Unheard
from apportion.protocol.messages.share import Demand
from apportion.protocol.roles.config import RoleSpec
from apportion.protocol.roles.mistakes import is_users
from apportion.servers.share.meter import LoadMeter, Meter
from apportion.servers.share.turns import LockStepMeter, WallClockMeter

from .base import RoundAlgorithm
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


class ShareAlgorithm(RoundAlgorithm):
    """An algorithm for the share problem, in which a control unit's broadcast opens each round.

    Give it a `name`, a `contract` with the readings and the broadcasts, and the methods `agent` and `control_unit`.
    """

    base_contract = ROUND_MESSAGES

    vectorized: ClassVar[bool] = True  # one object of the agents' rule may play many agents, with arrays for numbers

    def server(self, parameters: dict[str, Any]) -> RoleSpec:
        """The `Meter` of one server. `parameters` holds the values for that server's resources alone."""
        return RoleSpec(LoadMeter)

    @abstractmethod
    def control_unit(self, parameters: dict[str, Any], capacity: Floats) -> RoleSpec:
        """The `RoundUnit`. `capacity` has an amount for each resource."""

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

    def messages_per_unit(self, problem: ShareProblem, parameters: dict[str, Any]) -> float:
        return (min(len(problem.agents), 64) + 1) * (len(problem.servers) + 1)

    def plan_roles(
        self, problem: ShareProblem, parameters: dict[str, Any], conditions: Conditions, packs: list[Indices]
    ) -> list[PlannedRole]:
        together = _like_agents(problem, packs) if self.vectorized else list(np.arange(len(problem.agents))[:, None])
        settings, pick = ShareSettings(self, problem, parameters, conditions, together), conditions.clock.pick
        unit_link = {CONTROL_UNIT: Kind.CONTROL_UNIT}

        rule = ask(self.agent, RoundAgent, settings.parameters())
        signal: Any = getattr(rule.role, "signal", None)
        if (Kind.CONTROL_UNIT, signal, Kind.AGENT) not in self.whole_contract:
            cause = "must name the broadcast that opens a round, and `contract` must let the control unit send it"
            raise AlgorithmError(f"{rule.role.__name__}.signal {cause} to agents")
        role = RoleSpec(pick(lock_step=LockStepAgent, wall=WallClockAgent))
        agents = []
        for members in together:
            calls = dict.fromkeys(settings.servers_of(members[0]), Kind.SERVER)
            agents.append(settings.agent(members, role, rule, {}, calls=calls, follows=dict(unit_link)))

        rule = ask(self.control_unit, RoundUnit, settings.parameters(), problem.capacity.copy())
        rule = settings.rule(rule, CONTROL_UNIT, {"servers": problem.servers})
        role = pick(
            lock_step=RoleSpec(LockStepUnit, settings.turns | {"opening_kind": signal.kind}),
            wall=RoleSpec(WallClockUnit, settings.turns),
        )
        hubs = [self.planned(CONTROL_UNIT, Kind.CONTROL_UNIT, role, rule=rule)]

        role = RoleSpec(pick(lock_step=LockStepMeter, wall=WallClockMeter))
        for name in problem.servers:
            rule = ask(self.server, Meter, settings.parameters(name))
            hubs.append(settings.server(name, role, rule, agents, calls=dict(unit_link)))
        return hubs + agents


def _like_agents(problem: ShareProblem, packs: list[Indices]) -> list[Indices]:
    """Cuts each pack into groups that have one shape of cost, one stay and one set of resources."""
    return [
        pack[rows]
        for pack in packs
        for rows in groups(problem.template[pack], problem.join[pack], problem.leave[pack], *problem.uses[pack].T)
    ]
