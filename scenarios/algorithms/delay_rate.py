"""`delay-rate`: rates from delay feedback alone, with no control unit (Dalalah)."""

import itertools
from typing import Any

import numpy as np

from ...agents.delay_rate import DelayRate
from ...protocol.arrays import Indices
from ...protocol.contract import Clause, Kind
from ...protocol.messages import Delay, Job
from ...servers.queue import Queue
from ..algorithm import SAMPLES, Algorithm, AuditCase, Conditions, Parameters, Player, given_parameters
from ..entries import Positive
from ..errors import Strict
from ..flow import FlowProblem, read_flow
from ..source import Source

_HEADROOM = 1.2  # the paper's M of 60 for servers of rate 50
_STEP_SCALE = 0.1  # δκ², which is free of units; the paper's example has δ = 0.001 and κ = 10


class _Keys(Strict):
    step: Positive | None = None


class DelayRateAlgorithm(Algorithm[FlowProblem]):
    name = "delay-rate"
    summary = "Pace jobs so that a set number wait, knowing only how long each job waited"
    contract = frozenset(
        {
            Clause(Kind.AGENT, Job, Kind.SERVER),
            Clause(Kind.SERVER, Job, Kind.SERVER),
            Clause(Kind.SERVER, Delay, Kind.AGENT),
        }
    )
    problem = FlowProblem
    length_key = "duration"
    default_length = 200.0
    audit_case = AuditCase("tandem", None, {"duration": 80})

    def read_problem(self, source: Source) -> FlowProblem:
        return read_flow(source)

    def read_parameters(self, source: Source, problem: FlowProblem) -> Parameters:
        given = given_parameters(source, _Keys)
        derived = {
            problem.agents[a]: _max_rate(problem, a) for a in np.flatnonzero(np.isinf(problem.max_rate)).tolist()
        }
        return Parameters(given.model_dump(exclude_none=True), {"max_rate": derived} if derived else {})

    def messages_per_unit(self, problem: FlowProblem, parameters: dict[str, Any]) -> float:
        # Each visit is a job and at most one delay. Timers make these dearer than a round's messages.
        return 4 * float(problem.rates[sorted({server for route in problem.routes for server in route})].sum())

    def cast(
        self, problem: FlowProblem, parameters: dict[str, Any], conditions: Conditions, packs: list[Indices]
    ) -> list[Player]:
        shared = {"seed": conditions.seed, "sample_every": conditions.length / SAMPLES}
        hops = sorted({hop for route in problem.routes for hop in itertools.pairwise(route) if hop[0] != hop[1]})
        expected: list[dict[str, list[list[str]]]] = [{} for _ in problem.servers]
        for name, servers in zip(problem.agents, problem.routes, strict=True):
            way = [name, *(problem.servers[server] for server in servers)]
            for hop, server in enumerate(servers):
                expected[server].setdefault(name, []).append([way[hop], *way[hop + 2 :]])
        players = []
        for server, name in enumerate(problem.servers):
            settings = shared | {
                "name": name,
                "until": conditions.length,
                "rate": float(problem.rates[server]),
                "exponential": problem.exponential[server],
                "expected": expected[server],
            }
            calls = {problem.servers[to]: Kind.SERVER for sender, to in hops if sender == server}
            players.append(Player(self.part(name, Kind.SERVER, Queue, settings, calls=calls)))
        for agent, name in enumerate(problem.agents):
            route = [problem.servers[server] for server in problem.routes[agent]]
            queue_limit = float(problem.queue_limit[agent])
            settings = shared | {
                "name": name,
                "join": float(problem.join[agent]),
                "until": float(min(problem.leave[agent], conditions.length)),
                "route": route,
                "queue_limit": queue_limit,
                "max_rate": _max_rate(problem, agent),
                "step": parameters.get("step", _STEP_SCALE / queue_limit**2),
            }
            calls = dict.fromkeys((route[0], route[-1]), Kind.SERVER)
            players.append(Player(self.part(name, Kind.AGENT, DelayRate, settings, calls=calls), np.array([agent])))
        return players


def _max_rate(problem: FlowProblem, agent: int) -> float:
    """The rule needs a finite M. One above the route's slowest server does not change the optimum."""
    given = float(problem.max_rate[agent])
    return given if np.isfinite(given) else _HEADROOM * float(problem.rates[problem.routes[agent]].min())
