"""Scores a run of a share algorithm."""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..protocol.arrays import Floats, from_bytes
from ..protocol.cost import gradient
from ..protocol.text import quote
from ..scenarios.algorithms.share_algorithm import ShareAlgorithm
from ..scenarios.errors import InputError
from ..scenarios.plan import Plan
from ..scenarios.scenario import Scenario
from ..scenarios.share import Costs, ShareProblem
from ..servers.meter import BACK, SILENT
from .judge import Judge, Point, Score, Sheet, Solution, ratio
from .optimum import Phase, find_phases, mean_optimum, remembering
from .recording import Loss, Recording
from .share_optimum import share_optimum

_SETTLED = 1e-4  # in cost and balance. Nearly tied linear costs can leave a large error at no cost worth the name.


class _Distance(NamedTuple):
    """From the optimum in one round. Each figure can be averaged over rounds."""

    apart: float  # Σ |share − optimum|; NaN where the optimum is not unique
    size: float  # Σ |optimum|
    cost: float
    least_cost: float
    excess_cost: float  # with unused or overdrawn capacity valued at the optimal price
    imbalance: float  # the worst resource's, as a part of its capacity

    @property
    def error(self) -> float | None:
        return None if np.isnan(self.apart) else ratio(self.apart, self.size)

    @property
    def gap(self) -> float | None:
        return ratio(self.excess_cost, abs(self.least_cost))

    @property
    def distance(self) -> float:
        return max(self.gap or 0.0, self.imbalance) if self.error is None else self.error

    def within(self, tolerance: float) -> bool:
        gap = self.gap if self.gap is not None else 0.0 if self.excess_cost <= 0 else np.inf
        if self.error is None:
            return bool(gap <= max(tolerance**2, _SETTLED) and self.imbalance <= tolerance)  # cost is second order
        return bool(self.error <= tolerance or max(gap, self.imbalance) <= min(tolerance, _SETTLED))


class ShareJudge(Judge):
    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        assert isinstance(scenario.problem, ShareProblem)
        assert isinstance(scenario.algorithm, ShareAlgorithm)
        self._problem = scenario.problem
        self._averages = scenario.algorithm.promises_average
        self._solver = remembering(functools.partial(share_optimum, self._problem))
        self._costs = Costs(self._problem, np.arange(len(self.holders)))
        self.quantities = self._problem.resources

    def solve(self) -> Solution:
        problem = self._problem
        phases = find_phases(self._solver, problem.join, problem.leave, 0, self.scenario.conditions.length + 1)
        for phase in phases:
            broken = phase.present & ~np.isfinite(self._costs.derivative(phase.optimum.allocation))
            if broken.any():
                agent = quote(self.holders[broken.argmax()])
                raise InputError(f"{self.scenario.label}: agents: the cost of {agent} is not finite at the optimum")
        best = mean_optimum(phases)
        prices = dict(zip(self.quantities, best.prices.tolist(), strict=True))
        figures = {"prices": prices, "unique": best.unique} | self.describe_phases(phases)
        return Solution(optimum=best.allocation, objective=best.objective, figures=figures)

    def losses(self, plan: Plan, recording: Recording) -> dict[str, Loss]:
        """A meter knows the round in which an agent fell silent, and the launcher may know why."""
        losses = super().losses(plan, recording)
        for server in self._problem.servers:
            reports = recording.roles[server].reports
            back = {agent: at for at, (agent,) in reports[BACK]}
            for at, (agent,) in reports[SILENT]:
                if at > back.get(agent, -1) and not (recording.roles[agent].finished or recording.roles[agent].outages):
                    losses[agent] = Loss(at, losses[agent].cause if agent in losses else "stopped answering")
        return losses

    def score(self, plan: Plan, recording: Recording) -> Score | None:
        problem = self._problem
        hubs = [recording.roles[server] for server in problem.servers]
        witnesses = recording.roles.values() if any(hub.outages for hub in hubs) else hubs
        metered = {at for record in witnesses for at, _ in record.samples}
        if not metered:
            return None
        rounds = np.array(sorted(metered), dtype=np.intp)
        last = int(rounds[-1])
        promised, means = self._gather(plan, recording, rounds, averages=self._averages)
        leave, absences = self.departures(plan, recording), self.absences(plan, recording)
        phases = find_phases(self._solver, problem.join, leave, 0, last + 1, absences)
        phase_of = np.searchsorted([phase.end for phase in phases], rounds, side="right")
        for shares, phase in zip(promised, phase_of, strict=True):
            shares[~phases[phase].present] = 0
        distances = [self._distance(shares, phases[phase]) for shares, phase in zip(promised, phase_of, strict=True)]
        ends = {int(phase): sample for sample, phase in enumerate(phase_of)}  # each phase's last sample

        moving = bool((problem.join > 0).any() or (problem.leave <= last).any())
        if moving:
            lengths = np.array([phase.end - phase.start for phase in phases])
            weights = lengths[phase_of] / np.bincount(phase_of)[phase_of]
            overall = _Distance(*np.average(distances, weights=weights, axis=0).tolist())
            allocation, best = means, mean_optimum(phases)
        else:
            overall, allocation, best = distances[-1], promised[-1], phases[-1].optimum
        peopled = [sample for phase, sample in ends.items() if phases[phase].present.any()]
        extras = [
            {"error": distances[ends[i]].error, "gap": distances[ends[i]].gap, "allocation": promised[ends[i]]}
            if i in ends
            else {}
            for i in range(len(phases))
        ]
        return Score(
            length=last,
            allocation=allocation,
            optimum=best.allocation,
            converged=bool(peopled) and distances[peopled[-1]].within(self.scenario.tolerance),
            distance=overall.distance,
            course=[Point(at, d.distance, d.distance) for at, d in zip(rounds.tolist(), distances, strict=True)],
            overshoot=self._overshoot(plan, recording, rounds, [phases[phase] for phase in phase_of]),
            figures={
                "error": overall.error,
                "gap": overall.gap,
                "objective": overall.cost,
                "optimal_objective": best.objective,
                "servers": self._servers(recording, mean=self._averages or moving),
                **self.describe_phases(phases, extras),
            },
            sheets={
                "series.csv": Sheet(
                    ("round", "error", "gap", "objective", "optimal_objective"),
                    ((at, d.error, d.gap, d.cost, d.least_cost) for at, d in zip(rounds, distances, strict=True)),
                ),
                "agent_series.csv": Sheet(
                    ("round", "agent", "quantity", "value", "optimum", "marginal_cost", "price"),
                    self._agent_rows(rounds.tolist(), promised, [phases[phase] for phase in phase_of]),
                ),
                "server_series.csv": Sheet(
                    ("round", "server", "quantity", "value", "capacity"), self._server_rows(recording)
                ),
            },
        )

    def _gather(self, plan: Plan, recording: Recording, rounds: Any, *, averages: bool) -> tuple[Floats, Floats]:
        """The shares or their running averages in each of the rounds, and each agent's mean while present."""
        resources = len(self.quantities)
        promised = np.zeros((len(rounds), *self._problem.low.shape))
        means = np.zeros_like(self._problem.low)
        for name, player in plan.players.items():
            samples = recording.roles[name].samples
            if len(player.agents) and samples:
                tables = from_bytes(b"".join(values[averages] for _, values in samples), resources)
                latest = np.searchsorted([at for at, _ in samples], rounds, side="right") - 1
                latest[-1] = len(samples) - 1  # when a run is cut short, an agent may be a round ahead of the meters
                promised[:, player.agents] = tables.reshape(len(samples), -1, resources)[np.maximum(latest, 0)]
                means[player.agents] = from_bytes(samples[-1][1][1], resources)
        return promised, means

    def _overshoot(self, plan: Plan, recording: Recording, rounds: Any, phases: list[Phase]) -> float:
        """The meters see every round. Under faults they may miss agents, so the agents' own samples count too."""
        peaks = np.zeros(len(self.quantities))
        for server, resources in self._problem.servers.items():
            peaks[resources] = np.max([values[2] for _, values in recording.roles[server].samples] or [0], axis=0)
        if self.scenario.faults and (self.scenario.conditions.lockstep or not self.scenario.faults.clock_drift):
            for shares, phase in zip(self._gather(plan, recording, rounds, averages=False)[0], phases, strict=True):
                peaks = np.maximum(peaks, shares[phase.present].sum(axis=0))
        return max(float((peaks / self._problem.capacity).max()) - 1, 0.0)

    def _distance(self, shares: Floats, phase: Phase) -> _Distance:
        best = phase.optimum
        cost = float(self._costs.derivative(shares)[phase.present].sum())
        surplus = (shares - best.allocation).sum(axis=0)
        return _Distance(
            apart=float(np.abs(shares - best.allocation).sum()) if best.unique else np.nan,
            size=float(np.abs(best.allocation).sum()),
            cost=cost,
            least_cost=best.objective,
            excess_cost=max(cost - best.objective - float(best.prices @ surplus), 0.0),
            imbalance=float(np.abs(surplus / self._problem.capacity).max()),
        )

    def _servers(self, recording: Recording, *, mean: bool) -> dict[str, Any]:
        figures = {}
        for server, resources in self._problem.servers.items():
            columns = {"capacity": self._problem.capacity[resources].tolist()}
            record = recording.roles[server]
            ends = sorted({*(outage.samples_before for outage in record.outages), len(record.samples)} - {0})
            if lives := [record.samples[end - 1][1] for end in ends]:  # the last word of each of its processes
                last, average, peak, overdrawn = np.transpose(lives, (1, 0, 2))
                columns |= {
                    "used": (average if mean else last)[-1].tolist(),
                    "peak": peak.max(axis=0).tolist(),
                    "rounds_overdrawn": overdrawn.sum(axis=0).astype(int).tolist(),
                }
            names = [self.quantities[j] for j in resources]
            figures[server] = {key: dict(zip(names, values, strict=True)) for key, values in columns.items()}
        return figures

    def _agent_rows(self, rounds: list[int], promised: Floats, phases: list[Phase]) -> Iterator[tuple[Any, ...]]:
        traced = self.traced()
        for at, shares, phase in zip(rounds, promised, phases, strict=True):
            marginals, best = gradient(self._costs, shares), phase.optimum
            for agent in traced:
                if phase.present[agent]:
                    columns = (shares[agent], best.allocation[agent], marginals[agent], best.prices)
                    for resource, *cells in zip(self.quantities, *(each.tolist() for each in columns), strict=True):
                        yield at, self.holders[agent], resource, *cells

    def _server_rows(self, recording: Recording) -> Iterator[tuple[Any, ...]]:
        for server, resources in self._problem.servers.items():
            for at, (totals, *_) in dict(recording.roles[server].samples).items():
                for j, total in zip(resources, totals, strict=True):
                    yield at, server, self.quantities[j], total, float(self._problem.capacity[j])
