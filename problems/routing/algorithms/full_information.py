"""`full-information`: a controller that sees every queue admits and routes each job (Bovopoulos and Lazar)."""

from typing import Any

import numpy as np

from apportion.agents.routing.job_source import JobSource
from apportion.control_unit.routing.router import Router
from apportion.formulas.arrays import Indices
from apportion.inputs.errors import InputError
from apportion.inputs.source import Source
from apportion.problems.algorithm import SAMPLES, Algorithm, AuditCase, Conditions, Parameters, PlannedRole, scaled
from apportion.problems.routing.model import RoutingProblem
from apportion.problems.routing.reading import GOALS, read_routing
from apportion.protocol.messages.contract import CONTROL_UNIT, AllowedMessage, Kind
from apportion.protocol.messages.queueing import Arrival
from apportion.protocol.messages.routing import QueueState, Request, Route
from apportion.servers.routing.station import Station

_TIMEOUT_SERVICES = 3  # mean service times of quiet, after which a message is taken for lost
_SLACK_SECONDS = 0.05  # the most of the network's own latency that a server hides
_MESSAGES_PER_EVENT = 20  # a handful, and room to spare, so that an answer comes in a small part of a service time


class FullInformationAlgorithm(Algorithm[RoutingProblem]):
    name = "full-information"
    summary = "Admit and route each job by the best policy for the state of every queue"
    contract = frozenset(
        {
            AllowedMessage(Kind.AGENT, Request, Kind.CONTROL_UNIT),
            AllowedMessage(Kind.SERVER, Request, Kind.CONTROL_UNIT),
            AllowedMessage(Kind.SERVER, QueueState, Kind.CONTROL_UNIT),
            AllowedMessage(Kind.CONTROL_UNIT, Route, Kind.AGENT),
            AllowedMessage(Kind.CONTROL_UNIT, Route, Kind.SERVER),
            AllowedMessage(Kind.AGENT, Arrival, Kind.SERVER),
            AllowedMessage(Kind.SERVER, Arrival, Kind.SERVER),
        }
    )
    problem = RoutingProblem
    length_key = "duration"
    default_length = 6000.0
    tolerance = 0.1
    alternatives = frozenset(GOALS)
    advice = "Try a higher --duration, or a lower --speed on the cluster"
    audit_case = AuditCase("parallel", 4, {"duration": 2000, "parameters.max_delay": 1.5})

    def read_problem(self, source: Source) -> RoutingProblem:
        problem = read_routing(source)
        if problem.admits_nothing:
            source.warnings.append(problem.why_nothing)
        return problem

    def read_parameters(self, source: Source, problem: RoutingProblem) -> Parameters:
        key = next(key for key, goal in GOALS.items() if goal == problem.goal)
        derived = key == "max_delay" and key not in source.document.get("parameters", {})
        common = {"policy": "worked out from every rate"} | ({key: problem.given} if derived else {})
        return Parameters({key: problem.given, "max_states": problem.most_states}, common)

    def messages_per_unit(self, problem: RoutingProblem, parameters: dict[str, Any]) -> float:
        offered = sum(inlet.rate for inlet in problem.network.inlets)
        return _MESSAGES_PER_EVENT * max(offered, *(node.rate * node.stages for node in problem.network.nodes))

    def scale_parameters(self, given: dict[str, Any], factor: float) -> dict[str, Any]:
        return scaled(given, max_delay=1 / factor, min_throughput=factor)

    def plan_roles(
        self, problem: RoutingProblem, parameters: dict[str, Any], conditions: Conditions, packs: list[Indices]
    ) -> list[PlannedRole]:
        if problem.admits_nothing:
            raise InputError(problem.why_nothing + ", and there is nothing to run")
        nodes, inlets = problem.network.nodes, problem.network.inlets
        options = {inlet.name: [nodes[to].name for to in inlet.entries] for inlet in inlets}
        options |= {node.name: [nodes[to].name for to in node.next] for node in nodes}
        shared = {"seed": conditions.seed, "until": conditions.length, "sample_every": conditions.length / SAMPLES}

        def links(name: str) -> dict[str, Kind]:
            return {CONTROL_UNIT: Kind.CONTROL_UNIT} | dict.fromkeys(options[name], Kind.SERVER)

        roles = [
            PlannedRole(self.config(CONTROL_UNIT, Kind.CONTROL_UNIT, Router, _router(problem, options, conditions)))
        ]
        for node in nodes:
            settings = (
                shared
                | node._asdict()
                | {
                    "next": options[node.name],
                    "timeout": _TIMEOUT_SERVICES / node.rate + _slack(conditions),
                    "slack": _slack(conditions),
                }
            )
            roles.append(PlannedRole(self.config(node.name, Kind.SERVER, Station, settings, calls=links(node.name))))
        for agent, inlet in enumerate(inlets):
            settings = shared | {"name": inlet.name, "max_rate": inlet.rate, "entries": options[inlet.name]}
            config = self.config(inlet.name, Kind.AGENT, JobSource, settings, calls=links(inlet.name))
            roles.append(PlannedRole(config, np.array([agent])))
        return roles


def _slack(conditions: Conditions) -> float:
    return _SLACK_SECONDS * conditions.speed if conditions.prompt else 0.0


def _router(problem: RoutingProblem, options: dict[str, list[str]], conditions: Conditions) -> dict[str, Any]:
    nodes, best = problem.network.nodes, problem.best
    assert best.policy is not None
    return {
        "seed": conditions.seed,
        "stages": {node.name: node.stages for node in nodes},
        "slots": {node.name: node.slots for node in nodes},
        "options": options,
        "streams": {inlet.name: problem.network.streams[inlet.entries].name for inlet in problem.network.inlets},
        "policy": [
            [list(state), asker, [chances.get(choice, 0.0) for choice in range(len(options[asker]) + 1)]]
            for state, asker, chances, _ in best.policy.decisions
        ],
        "population": best.jobs if problem.network.closed else 0,
        "timeout": _TIMEOUT_SERVICES / min(node.rate for node in nodes) + _slack(conditions),
        "until": conditions.length,
    }
