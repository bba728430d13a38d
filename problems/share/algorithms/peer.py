"""The base class of share algorithms with no control unit.

Agents talk to their neighbours, and servers are optional.
"""

from collections.abc import Iterable
from random import Random
from typing import Any

import numpy as np

from apportion.agents.share.peer_agent import LockStepPeerAgent, PeerAgent, WallClockPeerAgent
from apportion.formulas.arrays import Indices
from apportion.inputs.source import Source
from apportion.problems.algorithm import PlannedRole
from apportion.problems.conditions import Conditions
from apportion.problems.plugin_checks import AlgorithmError, ask, ask_if_any
from apportion.problems.share.model import ShareProblem, even_shares
from apportion.protocol.messages.contract import AllowedMessage, Kind
from apportion.protocol.messages.rounds import Join, Leave, Tick
from apportion.protocol.messages.share import Demand
from apportion.protocol.roles.config import RoleSpec
from apportion.protocol.roles.draws import stream
from apportion.servers.share.meter import Meter
from apportion.servers.share.peer_meter import LockStepPeerMeter, WallClockPeerMeter

from .base import RoundAlgorithm
from .settings import ShareSettings


class PeerAlgorithm(RoundAlgorithm):
    """The base class of an algorithm for the share problem in which agents exchange messages with their neighbours.

    A subclass needs a `name`, the method `agent`, and a `contract` that allows the messages between agents. The agents
    form a ring unless the subclass overrides `graph`. No server runs unless it overrides `server`.
    """

    base_contract = frozenset(
        {
            *(AllowedMessage(Kind.AGENT, each, to) for each in (Join, Leave, Tick) for to in (Kind.AGENT, Kind.SERVER)),
            AllowedMessage(Kind.AGENT, Demand, Kind.SERVER),
            AllowedMessage(Kind.SERVER, Tick, Kind.AGENT),
            AllowedMessage(Kind.SERVER, Join, Kind.AGENT),
        }
    )

    def graph(self, agents: list[str], parameters: dict[str, Any], random: Random) -> Iterable[tuple[str, str]]:
        """Returns the pairs of agents that are neighbours. The default is a ring, in the scenario's order.

        `agents` has the agents' names, and `parameters` has the run's parameters by name. `random` is seeded from the
        run's seed, for drawing a random graph. Each pair is linked in both directions.
        """
        return zip(agents, agents[1:] + agents[:1], strict=True)

    def server(self, parameters: dict[str, Any]) -> RoleSpec | None:
        """Returns the class and settings of one server's meter, or None (the default) if that server does not run.

        The class must extend `Meter`, and its reading goes to each of the server's agents. `parameters` has the run's
        parameters by name. A `per_resource` parameter is a list that covers only this server's resources.
        """
        return None

    def check_contract(self) -> None:
        super().check_contract()
        for sender, message, receiver in self.contract:
            if receiver is not Kind.AGENT or sender is Kind.CONTROL_UNIT:
                raise TypeError(f"{message.__name__} must go to an agent, from another agent or from a server")

    def check_problem(self, problem: ShareProblem, source: Source) -> None:
        super().check_problem(problem, source)
        has_servers = any(allowed.sender is Kind.SERVER for allowed in self.contract)
        if problem.tree.changes_at and not has_servers:
            raise self.refusal(source, "schedule", "runs no server that could tell its agents of a change")
        if problem.relays:
            raise self.refusal(source, "fan_in", "links its agents by a graph, in which there is no place for a relay")

    def messages_per_unit(self, problem: ShareProblem, parameters: dict[str, Any]) -> float:
        links = sum(map(len, self._neighbours(problem, self.told(problem, parameters), seed=0).values()))
        return 2 * (links + len(problem.agents) * len(problem.servers))

    def plan_roles(
        self, problem: ShareProblem, parameters: dict[str, Any], conditions: Conditions, packs: list[Indices]
    ) -> list[PlannedRole]:
        alone = list(np.arange(len(problem.agents))[:, None])
        settings, pick = ShareSettings(self, problem, parameters, conditions, alone), conditions.clock.pick
        asked = {name: ask_if_any(self.server, Meter, settings.parameters(name)) for name in problem.servers}
        meters = {name: meter for name, meter in asked.items() if meter}
        rule = ask(self.agent, PeerAgent, settings.parameters())
        agents, even = [], even_shares(problem.low, problem.reach, problem.capacity)
        for agent, (name, neighbours) in enumerate(self._neighbours(problem, parameters, conditions.seed).items()):
            servers = [server for server in settings.servers_of(agent) if server in meters]
            turns = {"peers": neighbours + servers, "patience": settings.patience}
            role = RoleSpec(pick(lock_step=LockStepPeerAgent, wall=WallClockPeerAgent), turns)
            # The agent whose name sorts later opens the connection, and the other listens.
            calls = {other: Kind.AGENT for other in neighbours if other < name} | dict.fromkeys(servers, Kind.SERVER)
            own = {"neighbours": neighbours, "even_share": even[agent].tolist()}
            agents.append(settings.agent(alone[agent], role, rule, own, calls=calls))
        hubs = []
        for name, meter in meters.items():
            peers = [agent.config.name for agent in agents if name in agent.config.calls]
            role = RoleSpec(pick(lock_step=LockStepPeerMeter, wall=WallClockPeerMeter), {"peers": peers})
            hubs.append(settings.server(name, role, meter, agents))
        return hubs + agents

    def _neighbours(self, problem: ShareProblem, parameters: dict[str, Any], seed: int) -> dict[str, list[str]]:
        neighbours: dict[str, set[str]] = {name: set() for name in problem.agents}
        for pair in self.graph(list(problem.agents), parameters, stream(seed, "", "graph")):
            if not (isinstance(pair, tuple | list) and len(pair) == 2 and all(end in neighbours for end in pair)):
                raise AlgorithmError(f"`graph` gave {pair!r:.100}, but must give pairs of agents' names")
            for one, other in (pair, pair[::-1]):
                neighbours[one].add(other)
        return {name: sorted(others - {name}) for name, others in neighbours.items()}
