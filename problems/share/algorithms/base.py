"""What the share algorithms have in common: agents demand, a meter on each server reads, a control unit signals."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, NamedTuple

import numpy as np
from pydantic import Field

from apportion.formulas.arrays import Floats, Indices
from apportion.formulas.cost import gradient
from apportion.inputs.errors import EVERY, Strict
from apportion.inputs.source import Source
from apportion.problems.algorithm import (
    SAMPLES,
    Algorithm,
    AuditCase,
    Conditions,
    Parameters,
    PlannedRole,
    RoleSpec,
    given_parameters,
    thinning,
)
from apportion.problems.share.model import Costs, ShareProblem, even_shares, groups
from apportion.problems.share.reading import read_share
from apportion.protocol.messages.contract import CONTROL_UNIT, AllowedMessage, Kind
from apportion.protocol.messages.rounds import Join, Leave, Present, RollCall, Tick, Unheard
from apportion.protocol.messages.share import Demand
from apportion.protocol.roles.rounds import CONTROL_UNITS_TURN, SERVERS_TURN
from apportion.protocol.text import quote, suggest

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

Forgetting = Annotated[float, Field(gt=0, le=1)]

_SAMPLED_NUMBERS = 2_000_000  # bounds the observer's memory, by sampling large runs less often
_TRACED_NUMBERS = 4_000_000  # likewise for the rounds between samples
_TRACED_ROUNDS = 200_000
_TOTALLED_ROUNDS = 50_000  # in which the observer compares what the agents took with what the servers heard
_LEAST_PATIENCE_ROUNDS = 5


class EvenSplit(NamedTuple):
    """One resource, were it split evenly: the shares and marginal costs of the agents that have a choice."""

    capacity: float
    most: float
    shares: Floats
    marginals: Floats


class ShareAlgorithm(Algorithm[ShareProblem]):
    problem = ShareProblem
    length_key = "rounds"
    default_length = 3000
    has_lockstep = True
    audit_case = AuditCase("cloud", 10, {"rounds": 700})

    keys: ClassVar[type[Strict]] = Strict  # of `[parameters]`
    constants: ClassVar[dict[str, float]] = {"margin": 1.0}  # the defaults that are the same for every problem
    share_limits: ClassVar[tuple[float, float]] = (0.0, math.inf)
    promises_average: ClassVar[bool] = True  # or else the last round's shares

    def derive(self, name: str, scale: EvenSplit) -> float:
        """The default of a parameter that is not among `constants`. NaN if there is none."""
        return math.nan

    @abstractmethod
    def agent(self, parameters: dict[str, Any]) -> RoleSpec: ...

    @abstractmethod
    def server(self, parameters: dict[str, Any]) -> RoleSpec:
        """`parameters` holds the values for this server's resources alone."""

    @abstractmethod
    def control_unit(self, parameters: dict[str, Any], capacity: Floats) -> RoleSpec: ...

    def facts_for_agents(self, problem: ShareProblem) -> dict[str, Any]:
        """What `agent` finds among its parameters, besides those of the scenario."""
        return {}

    def read_problem(self, source: Source) -> ShareProblem:
        return read_share(source, least=self.share_limits[0], most=self.share_limits[1])

    def read_parameters(self, source: Source, problem: ShareProblem) -> Parameters:
        given = given_parameters(source, self.keys)
        scales = dict(zip(problem.resources, _scales(problem), strict=True))
        parameters = Parameters()
        for name, value in given:
            if not isinstance(value, dict):
                parameters.values[name] = value
                continue
            for resource in value.keys() - {EVERY, *scales}:
                cause = f"no resource is named {quote(resource)}. {suggest(resource, scales)}"
                raise source.error(f"parameters.{name}.{resource}", cause)
            chosen = {resource: value.get(resource, value.get(EVERY, self.constants.get(name))) for resource in scales}
            derived = {resource: self.derive(name, scales[resource]) for resource in scales if chosen[resource] is None}
            for resource, default in derived.items():
                if not math.isfinite(default):
                    cause = f"has no default, as {self.name} needs costs that rise with {resource}. Try one-bit-price"
                    raise source.error(f"parameters.{name}", cause)
            parameters.values[name] = chosen | derived
            if derived:
                parameters.common_knowledge[name] = derived
        return parameters

    def messages_per_unit(self, problem: ShareProblem, parameters: dict[str, Any]) -> float:
        return (min(len(problem.agents), 64) + 1) * (len(problem.servers) + 1)

    def late_limit_seconds(self, speed: float) -> float:
        return (CONTROL_UNITS_TURN - SERVERS_TURN) / speed

    def plan_roles(
        self, problem: ShareProblem, parameters: dict[str, Any], conditions: Conditions, packs: list[Indices]
    ) -> list[PlannedRole]:
        rounds = int(conditions.length)
        samples = math.ceil(SAMPLES / thinning(SAMPLES * problem.low.size / _SAMPLED_NUMBERS))
        shared = {"rounds": rounds, "lockstep": conditions.lockstep, "sample_every": math.ceil(rounds / samples)}
        patience = conditions.patience_seconds
        if not conditions.lockstep:
            patience = max(patience * conditions.speed, _LEAST_PATIENCE_ROUNDS)

        def of(resources: list[int]) -> dict[str, Any]:
            names = [problem.resources[j] for j in resources]
            return {
                key: [value[name] for name in names] if isinstance(value, dict) else value
                for key, value in parameters.items()
            }

        everything = of(list(range(len(problem.resources))))
        together = [
            pack[rows]
            for pack in packs
            for rows in groups(problem.template[pack], problem.join[pack], problem.leave[pack], *problem.uses[pack].T)
        ]
        totalled = {"totals_every": _totals_every(problem, together, rounds)}
        role, settings = self.agent(everything | self.facts_for_agents(problem))
        settings = shared | totalled | settings | {"seed": conditions.seed}
        if every := trace_every(problem, rounds):
            settings |= {"trace_every": every, "traces_average": self.promises_average}
        agents = [self._agent(problem, members, RoleSpec(role, settings)) for members in together]
        role, settings = self.control_unit(everything, problem.capacity)
        hubs = [self.config(CONTROL_UNIT, Kind.CONTROL_UNIT, role, shared | settings | {"servers": problem.servers})]
        for name, resources in problem.servers.items():
            role, settings = self.server(of(resources))
            settings |= (
                shared
                | totalled
                | {
                    "capacity": problem.capacity[resources].tolist(),
                    "agents": {agent.config.name: len(agent.agents) for agent in agents if name in agent.config.calls},
                    "signed": bool((problem.low[:, resources] < 0).any()),
                    "patience": patience,
                }
            )
            hubs.append(self.config(name, Kind.SERVER, role, settings, calls={CONTROL_UNIT: Kind.CONTROL_UNIT}))
            hubs[-1].largest_message_bytes += 8 * len(resources) * max(settings["agents"].values(), default=0)
        return [*map(PlannedRole, hubs), *agents]

    def _agent(self, problem: ShareProblem, agents: Indices, spec: RoleSpec) -> PlannedRole:
        first = agents[0]
        servers = {
            name: resources for name, resources in problem.servers.items() if problem.uses[first, resources].any()
        }
        settings = spec.settings | {
            "names": [problem.agents[agent] for agent in agents.tolist()],
            "resources": problem.resources,
            "servers": servers,
            "formula": problem.templates[problem.template[first]],
            "coefficients": problem.own_coefficients(agents),
            "minimum": problem.low[agents],
            "maximum": problem.high[agents],
            "join": int(problem.join[first]),
            "leave": int(min(problem.leave[first], spec.settings["rounds"] + 1)),
        }
        links = {"calls": dict.fromkeys(servers, Kind.SERVER), "follows": {CONTROL_UNIT: Kind.CONTROL_UNIT}}
        return PlannedRole(self.config(problem.agents[first], Kind.AGENT, spec.role, settings, **links), agents)


def trace_every(problem: ShareProblem, rounds: int) -> int:
    """Where agents come and go, every round is scored, or else as many as the observer has room for. If none do, 0."""
    if not ((problem.join > 0).any() or (problem.leave <= rounds).any()):
        return 0
    numbers = float(_stays(problem, rounds).sum()) * len(problem.resources)
    return min(max(thinning(numbers / _TRACED_NUMBERS), math.ceil(rounds / _TRACED_ROUNDS)), rounds)


def _totals_every(problem: ShareProblem, roles: list[Indices], rounds: int) -> int:
    """Every round, or else as many as the observer has room for. Each takes its number and a total of each resource."""
    numbers = float(_stays(problem, rounds)[[agents[0] for agents in roles]].sum()) * (len(problem.resources) + 1)
    return max(thinning(numbers / _TRACED_NUMBERS), math.ceil(rounds / _TOTALLED_ROUNDS))


def _stays(problem: ShareProblem, rounds: int) -> Floats:
    """The number of rounds for which each agent is to be present."""
    stays: Floats = np.maximum(np.minimum(problem.leave, rounds + 1) - problem.join, 0)
    return stays


def _scales(problem: ShareProblem) -> Iterator[EvenSplit]:
    shares = even_shares(problem.low, problem.reach, problem.capacity)
    with np.errstate(all="ignore"):
        marginals = gradient(Costs(problem, np.arange(len(shares))), shares)
    for j, capacity in enumerate(problem.capacity):
        choosing = problem.low[:, j] < problem.high[:, j]
        counted = (choosing if choosing.any() else problem.uses[:, j]) & np.isfinite(marginals[:, j])
        yield EvenSplit(float(capacity), float(problem.most[j]), shares[counted, j], marginals[counted, j])
