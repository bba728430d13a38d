"""Scores a run of a buffer algorithm."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..protocol.arrays import Floats
from ..scenarios.buffers import BufferProblem
from ..scenarios.plan import Plan
from ..scenarios.scenario import Scenario
from .buffer_optimum import buffer_optimum
from .judge import Judge, Score, Sheet, Solution, ratio
from .optimum import Phase, find_phases, remembering
from .recording import Recording
from .timeline import Timeline, series_edges

_NEGLIGIBLE = 1e-3  # in summed loss; where almost no job is lost, a relative gap says nothing


class BufferJudge(Judge):
    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        assert isinstance(scenario.problem, BufferProblem)
        self._problem = scenario.problem
        self._solver = remembering(functools.partial(buffer_optimum, self._problem))
        self.holders, self.quantities = self._problem.servers, ["slots"]

    def holders_in(self, phase: Phase) -> None:
        return None

    def solve(self) -> Solution:
        problem = self._problem
        phases = find_phases(self._solver, problem.join, problem.leave, 0, self.scenario.conditions.length)
        last, losses = _last_peopled(phases).optimum, _mean(phases, [phase.optimum.prices for phase in phases])
        figures = {
            "unique": last.unique,
            "servers": {name: {"loss": loss} for name, loss in zip(self.holders, losses.tolist(), strict=True)},
            **self.describe_phases(phases, [{"optimal_objective": phase.optimum.objective} for phase in phases]),
        }
        return Solution(optimum=last.allocation.astype(int), objective=float(losses.sum()), figures=figures)

    def score(self, plan: Plan, recording: Recording) -> Score | None:
        problem, duration = self._problem, recording.reached
        if duration <= 0:
            return None
        servers = [Timeline(recording.roles[name]) for name in problem.servers]
        phases = find_phases(self._solver, problem.join, self.departures(plan, recording), 0, duration)
        seen = _losses(servers, np.array([0, *(phase.end for phase in phases)]))
        losses, least = _mean(phases, list(seen)), float(_mean(phases, [p.optimum.prices for p in phases]).sum())
        excess = max(float(losses.sum()) - least, 0.0)
        last = _last_peopled(phases)
        slots, best = _slots(servers, last.end), last.optimum.allocation.astype(int)
        ends = [
            {
                "gap": ratio(max(loss.sum() - phase.optimum.objective, 0.0), phase.optimum.objective),
                "objective": float(loss.sum()),
                "optimal_objective": phase.optimum.objective,
                "allocation": _slots(servers, phase.end),
            }
            for phase, loss in zip(phases, seen, strict=True)
        ]
        return Score(
            length=duration,
            allocation=slots,
            optimum=best,
            converged=excess <= max(self.scenario.tolerance * least, _NEGLIGIBLE),
            figures={
                "error": ratio(np.abs(slots - best).sum(), best.sum()) if last.optimum.unique else None,
                "gap": ratio(excess, least),
                "objective": float(losses.sum()),
                "optimal_objective": least,
                "servers": {
                    name: {"loss": loss} | {key: int(server.values(key)[-1]) for key in ("slots", "arrived", "lost")}
                    for name, server, loss in zip(self.holders, servers, losses.tolist(), strict=True)
                },
                **self.describe_phases(phases, ends),
            },
            sheets=self._sheets(servers, phases),
        )

    def _sheets(self, servers: list[Timeline], phases: list[Phase]) -> dict[str, Sheet]:
        edges, during = series_edges(phases)
        points = list(zip(edges[1:].tolist(), _losses(servers, edges), during, strict=True))

        def server_rows() -> Iterator[tuple[Any, ...]]:
            for server in self.traced():
                name = self.holders[server]
                for at, loss, phase in points:
                    yield at, name, "slots", servers[server].latest("slots", at), phase.optimum.allocation[server, 0]
                    yield at, name, "loss", loss[server], phase.optimum.prices[server]

        scores = ((at, loss.sum(), phase.optimum.objective) for at, loss, phase in points)
        return {
            "series.csv": Sheet(("time", "objective", "optimal_objective"), scores),
            "server_series.csv": Sheet(("time", "server", "quantity", "value", "optimum"), server_rows()),
        }


def _losses(servers: list[Timeline], edges: Floats) -> Floats:
    """The part of its arrivals that each server lost, with a row for each stretch."""
    lost, arrived = (np.array([server.rates(key, edges) for server in servers]).T for key in ("lost", "arrived"))
    losses: Floats = lost / np.where(arrived > 0, arrived, 1)
    return losses


def _slots(servers: list[Timeline], at: float) -> Floats:
    return np.array([[int(server.latest("slots", at))] for server in servers])


def _mean(phases: list[Phase], values: list[Floats]) -> Floats:
    mean: Floats = np.average(values, weights=[phase.end - phase.start for phase in phases], axis=0)
    return mean


def _last_peopled(phases: list[Phase]) -> Phase:
    return next((phase for phase in reversed(phases) if phase.present.any()), phases[-1])
