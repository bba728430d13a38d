"""Scores a run of a flow algorithm."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from apportion.formulas.arrays import Floats
from apportion.problems.conditions import SAMPLES
from apportion.problems.plan import Plan
from apportion.problems.scoring.optimum import (
    Phase,
    certificate_of,
    find_phases,
    mean_optimum,
    mean_while_present,
    remembering,
)
from apportion.problems.scoring.recording import Recording
from apportion.problems.scoring.scorer import Point, Score, Scorer, Sheet, Solution, ratio, series_sheet
from apportion.problems.scoring.timeline import Timeline, series_edges
from apportion.problems.spec import RunSpec

from .model import FlowProblem
from .optimum import flow_optimum

# Running totals over an agent's jobs. Their slopes are its rate and, by Little's law, the number of its jobs waiting.
_COUNTS = ("served", "waited")


class FlowScorer(Scorer[FlowProblem]):
    """Compares the rates at which the agents' jobs were served with the optimal rates."""

    def __init__(self, spec: RunSpec[FlowProblem]) -> None:
        super().__init__(spec)
        self._solver = remembering(functools.partial(flow_optimum, self._problem))
        self.quantities = ["rate", "queued"]

    def amounts_taken(self, allocation: Floats) -> dict[str, float]:
        return super().amounts_taken(allocation[:, :1])

    def solve(self) -> Solution:
        problem, duration = self._problem, self.spec.conditions.length
        best = mean_optimum(find_phases(self._solver, problem.join, problem.leave, duration / 2, duration))
        queued = (best.prices * problem.rates).tolist()
        figures = {"servers": {server: {"queued": jobs} for server, jobs in zip(problem.servers, queued, strict=True)}}
        phases = find_phases(self._solver, problem.join, problem.leave, 0, duration)
        figures |= self.describe_phases(phases)
        return Solution(
            optimum=best.allocation, objective=best.objective, certificate=certificate_of(phases), figures=figures
        )

    def score(self, plan: Plan, recording: Recording) -> Score | None:
        problem, duration = self._problem, recording.covered
        if duration <= 0:
            return None
        agents = [Timeline(recording.roles[name]) for name in problem.agents]
        servers = [Timeline(recording.roles[name]) for name in problem.servers]
        leave, absences = self.departures(plan, recording), self.absences(plan, recording)

        scored = find_phases(self._solver, problem.join, leave, duration / 2, duration, absences)
        seen = [self._observed(servers, phase.start, phase) for phase in scored]
        best = mean_optimum(scored)
        utilities = [self._utility(each, phase) for each, phase in zip(seen, scored, strict=True)]

        phases = find_phases(self._solver, problem.join, leave, 0, duration, absences)
        ends = [self._observed(servers, (phase.start + phase.end) / 2, phase) for phase in phases]
        errors = [_error([each], [phase]) for each, phase in zip(ends, phases, strict=True)]
        settled = [error for error in errors if error is not None]

        times = np.linspace(0, duration, SAMPLES + 1)
        in_flight = np.sum(
            [agent.at("in_flight", times) * (times <= end) for agent, end in zip(agents, leave, strict=True)], axis=0
        )
        edges, during = series_edges(phases)
        series = self._counted(servers, lambda server, key: server.rates(key, edges))
        so_far = self._counted(servers, lambda server, key: server.second_halves(key, edges[1:]))
        trajectory = [
            Point(at, _error([now], [phase]) or 0.0, _error([promised], [phase]) or 0.0)
            for at, now, promised, phase in zip(edges[1:].tolist(), series, so_far, during, strict=True)
        ]
        offered = np.zeros((len(servers), len(during)))
        for agent, route in zip(agents, problem.routes, strict=True):
            np.add.at(offered, route, agent.rates("sent", edges))
        return Score(
            length=duration,
            allocation=mean_while_present(scored, seen),
            optimum=best.allocation,
            converged=bool(settled) and settled[-1] <= self.spec.tolerance,
            distance=_error(seen, scored),
            trajectory=trajectory,
            overshoot=max(float((offered.max(axis=1) / problem.rates).max()) - 1, 0.0),
            figures={
                "error": _error(seen, scored),
                "objective": float(np.average(utilities, weights=[phase.end - phase.start for phase in scored])),
                "optimal_objective": best.objective,
                "peak_in_flight": round(in_flight.max()),
                "servers": {
                    name: {
                        "capacity": {"rate": float(rate)},
                        "used": {"rate": server.rate("served", duration / 2, duration)},
                        "queued": server.rate("waited", duration / 2, duration),
                        "peak": {"queued": int(server.values("peak").max())},
                    }
                    for name, rate, server in zip(problem.servers, problem.rates, servers, strict=True)
                },
                **self.describe_phases(
                    phases, [{"error": e, "allocation": a} for e, a in zip(errors, ends, strict=True)]
                ),
            },
            sheets=self._sheets(recording, agents, servers, phases, series),
            certificate=certificate_of(phases),
        )

    def _counted(self, servers: list[Timeline], rates: Callable[[Timeline, str], Floats]) -> Floats:
        """An array by interval, agent and quantity. A job is counted at the last server of its route."""
        lasts = zip(self.holders, self._problem.routes, strict=True)
        table = [[rates(servers[route[-1]], f"{key} {agent}") for key in _COUNTS] for agent, route in lasts]
        return np.transpose(table, (2, 0, 1))

    def _observed(self, servers: list[Timeline], since: float, phase: Phase) -> Floats:
        """Each agent's rate and waiting jobs, from `since` to the end of the phase."""
        edges = np.array([since, phase.end])
        observed: Floats = self._counted(servers, lambda server, key: server.rates(key, edges))[0]
        return observed * phase.present[:, None]

    def _utility(self, allocation: Floats, phase: Phase) -> float:
        return float(self._problem.queue_limit[phase.present] @ np.log(allocation[phase.present, 0]))

    def _sheets(
        self, recording: Recording, agents: list[Timeline], servers: list[Timeline], phases: list[Phase], seen: Floats
    ) -> dict[str, Sheet]:
        """Each row is the mean over the interval that ends at its time."""
        edges, during = series_edges(phases)
        times = edges[1:].tolist()

        def agent_rows() -> Iterator[tuple[Any, ...]]:
            for agent in self.traced():
                states = {key: agents[agent].at(key, edges[1:]) for key in agents[agent].keys if key != "sent"}
                for point, (at, phase) in enumerate(zip(times, during, strict=True)):
                    if phase.present[agent]:
                        columns = (self.quantities, seen[point, agent], phase.optimum.allocation[agent])
                        yield from ((at, self.holders[agent], *cells) for cells in zip(*columns, strict=True))
                        yield from (
                            (at, self.holders[agent], key, values[point], None) for key, values in states.items()
                        )

        def server_rows() -> Iterator[tuple[Any, ...]]:
            for name, rate, server in zip(self._problem.servers, self._problem.rates, servers, strict=True):
                served = zip(server.rates("served", edges), server.peak_rates("served", edges), strict=True)
                queued = zip(server.rates("waited", edges), server.peaks("peak", edges), strict=True)
                for at, (mean_rate, peak_rate), (mean_jobs, peak_jobs) in zip(times, served, queued, strict=True):
                    yield at, name, "rate", mean_rate, rate, peak_rate
                    yield at, name, "queued", mean_jobs, None, peak_jobs

        scores = (
            (at, _error([each], [phase]), self._utility(each, phase), phase.optimum.objective)
            for at, each, phase in zip(times, seen, during, strict=True)
        )
        return {
            "series.csv": series_sheet(recording, ("time", "error", "objective", "optimal_objective"), scores),
            "agent_series.csv": Sheet(("time", "agent", "quantity", "value", "optimum"), agent_rows()),
            "server_series.csv": Sheet(("time", "server", "quantity", "value", "capacity", "peak"), server_rows()),
        }


def _error(allocations: list[Floats], phases: list[Phase]) -> float | None:
    """The relative error of the rates, weighted by the phases' lengths. The jobs waiting do not count."""
    apart = size = 0.0
    for allocation, phase in zip(allocations, phases, strict=True):
        best = phase.optimum.allocation[phase.present, 0]
        apart += (phase.end - phase.start) * np.abs(allocation[phase.present, 0] - best).sum()
        size += (phase.end - phase.start) * best.sum()
    return ratio(apart, size)
