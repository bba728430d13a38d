"""Scores a run of a share algorithm."""

import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from apportion.formulas.arrays import Floats, Indices, from_bytes
from apportion.formulas.cost import gradient
from apportion.inputs.errors import InputError
from apportion.problems.plan import Plan
from apportion.problems.scoring.optimum import (
    Absence,
    Optimum,
    Phase,
    Solver,
    certificate_of,
    find_phases,
    mean_optimum,
    remembering,
)
from apportion.problems.scoring.recording import Recording
from apportion.problems.scoring.scorer import Point, Score, Scorer, Sheet, Solution, series_sheet
from apportion.problems.share.algorithms.base import RoundAlgorithm
from apportion.problems.share.solver.optimum import share_optimum
from apportion.problems.share.sums.figures import describe_sums, why_none_fits
from apportion.problems.spec import RunSpec
from apportion.protocol.text import quote

from .distance import AVERAGE, MEAN, SHARE, Distance, Paths
from .instant_shares import last_rounds_sheet, sampled_shares
from .model import Costs, ShareProblem
from .so_far import fully_reported
from .tracing import last_rounds, trace_every
from .use import Use, sampled_rounds

_NOTABLY_CHEAPER = 1e-4


class ShareScorer(Scorer[ShareProblem]):
    """Compares the shares that the agents took with the optimal ones."""

    def __init__(self, spec: RunSpec[ShareProblem]) -> None:
        super().__init__(spec)
        assert isinstance(spec.algorithm, RoundAlgorithm)
        self._averages = spec.algorithm.promises_average
        self._is_metered = spec.algorithm.is_metered
        self._solvers: dict[bytes, Solver] = {}  # by the limits in force
        self._costs = Costs(self._problem, np.arange(len(self.holders)))
        self.quantities = self._problem.resources

    def solve(self) -> Solution:
        problem = self._problem
        phases = self._phases(problem.leave, self.spec.conditions.length + 1)
        for phase in phases:
            since = f" from round {phase.start:g}" * (phase.start > 0)
            if problem.sums and (cause := why_none_fits(problem.sums, phase.optimum)):
                raise InputError(f"{self.spec.label}: servers{since}: {cause}")
            broken = phase.present & ~np.isfinite(self._costs.derivative(phase.optimum.allocation))
            if broken.any():
                agent = quote(self.holders[broken.argmax()])
                cause = f"the cost of {agent} is not finite at the optimum{since}"
                advice = ". Where a limit leaves it nothing, use log(1 + x) in place of log(x)" * problem.has_utilities
                raise InputError(f"{self.spec.label}: agents: {cause}{advice}")
        best = mean_optimum(phases)
        prices = dict(zip(self.quantities, problem.tree.of_tops(best.prices).tolist(), strict=True))
        figures = {"prices": prices, "unique": best.unique} | self._sign() | self.describe_phases(phases)
        if problem.tree.is_nested:
            figures["server_prices"] = {
                server.name: {self.quantities[j]: float(own[j]) for j in server.resources}
                for server, own in zip(problem.tree.servers, best.prices, strict=True)
            }
        of_sums, sheets = self._sums(phases[-1].optimum, phases[-1].optimum.allocation)
        return Solution(
            optimum=best.allocation,
            objective=best.objective,
            certificate=best.certificate,
            figures=figures | of_sums,
            sheets=sheets,
        )

    def score_so_far(self, plan: Plan, recording: Recording) -> Score | None:
        reported = fully_reported(self._problem, plan, recording)
        return None if reported is None else self.score(plan, reported)

    def score(self, plan: Plan, recording: Recording) -> Score | None:
        problem = self._problem
        if not len(rounds := sampled_rounds(problem, plan, recording)):
            return None
        last = int(rounds[-1])
        leave, absences = self.departures(plan, recording), self.absences(plan, recording)
        phases = self._phases(leave, last + 1, absences)
        use = Use(self.spec, plan, recording, rounds)
        clocks = None if self._is_metered else use.taken.clocks
        paths = Paths(problem, plan, recording, phases, AVERAGE if self._averages else SHARE, clocks)
        during = [phases[phase] for phase in paths.phase_of(rounds)]
        scored, (table, surpluses) = rounds, paths.distances(rounds)
        distances = Distance.each(table)

        moving = problem.moves_by(last)
        if moving:
            scored = np.arange(0, last + 1, trace_every(problem, int(self.spec.conditions.length)))
            table, surpluses = paths.distances(scored)
            overall, surplus = Distance(*table.mean(axis=0).tolist()), surpluses.mean(axis=0)
            allocation, best = self._means(plan, recording), mean_optimum(phases)
        else:
            overall, surplus = distances[-1], surpluses[-1]
            allocation, best = paths.at(rounds[-1:])[0], phases[-1].optimum
        ends = dict(zip(paths.phase_of(scored).tolist(), range(len(scored)), strict=True))  # each phase's last row
        settled = dict(zip(ends, Distance.each(table[list(ends.values())]), strict=True))
        occupied = [distance for phase, distance in settled.items() if phases[phase].present.any()]
        extras: list[dict[str, Any]] = [{} for _ in phases]
        tables = paths.at(scored[list(ends.values())]) if self.lists_phases(phases) else [None] * len(ends)
        for (phase, distance), shares in zip(settled.items(), tables, strict=True):
            extras[phase] = {"error": distance.error, "gap": distance.gap, "allocation": shares}
        of_sums, sheets = self._sums(phases[-1].optimum, paths.at(rounds[-1:])[0]) if problem.sums else ({}, {})
        if self._averages and last_rounds(problem):
            sheets["last_rounds.csv"] = last_rounds_sheet(problem, plan, recording, np.array(self.traced()))
        return Score(
            length=last,
            allocation=allocation,
            optimum=best.allocation,
            converged=bool(occupied) and occupied[-1].within(self.spec.tolerance),
            distance=overall.distance,
            trajectory=[Point(at, d.distance, d.distance) for at, d in zip(rounds.tolist(), distances, strict=True)],
            overshoot=use.overshoot(),
            certificate=certificate_of(phases),
            discrepancy=use.discrepancy(),
            figures={
                "error": overall.error,
                "gap": overall.gap,
                "objective": overall.cost,
                "optimal_objective": best.objective,
                "below_optimum": self._why_cheaper(surplus, overall, best),
                "servers": use.figures(mean=self._averages or moving),
                **(of_sums and of_sums | {"overload": distances[-1].overload}),
                **self._sign(),
                **self.describe_phases(phases, extras),
            },
            sheets={
                "series.csv": series_sheet(
                    recording,
                    ("round", "error", "gap", "objective", "optimal_objective"),
                    ((at, d.error, d.gap, d.cost, d.least_cost) for at, d in zip(rounds, distances, strict=True)),
                ),
                "agent_series.csv": Sheet(
                    ("round", "agent", "quantity", "value", "optimum", "marginal_cost", "price", "share"),
                    self._agent_rows(plan, recording, rounds, paths, during),
                ),
                "server_series.csv": use.sheet(),
                **sheets,
            },
        )

    def _phases(self, leave: Floats, end: float, absences: Sequence[Absence] = ()) -> list[Phase]:
        """A change of a limit begins a new phase, just as an agent's arrival or departure does."""
        problem, phases = self._problem, []
        for start, until in itertools.pairwise([0, *(at for at in problem.tree.changes_at if at < end), end]):
            if (key := problem.tree.amounts_at(start).tobytes()) not in self._solvers:
                self._solvers[key] = remembering(functools.partial(share_optimum, problem.at(start)))
            phases += find_phases(self._solvers[key], problem.join, leave, start, until, absences)
        return phases

    def _sums(self, best: Optimum, shares: Floats) -> tuple[dict[str, Any], dict[str, Sheet]]:
        return describe_sums(self._problem.sums, best, shares) if self._problem.sums else ({}, {})

    def _sign(self) -> dict[str, bool]:
        return {"negated_utility": True} if self._problem.has_utilities else {}

    def _means(self, plan: Plan, recording: Recording) -> Floats:
        """Each agent's mean share while it was present."""
        means = np.zeros_like(self._problem.low)
        for name, planned in plan.roles.items():
            if len(planned.agents) and (samples := recording.roles[name].samples):
                means[planned.agents] = from_bytes(samples[-1][1][MEAN], len(self.quantities))
        return means

    def _why_cheaper(self, surplus: Floats, overall: Distance, best: Optimum) -> str | None:
        """Explains a cost below the optimum's, which is only possible if a capacity was missed or a limit exceeded."""
        if not overall.least_cost - overall.cost > _NOTABLY_CHEAPER * overall.scale:
            return None
        tree = self._problem.tree
        worth = ((best.prices - tree.of_parents(best.prices)) * surplus).sum()
        if overall.overload > 0 and worth > (overall.cost - overall.least_cost) / 2:
            return f"a limit on a line or a sum was exceeded by {overall.overload * 100:.3g}%"
        position, j = np.unravel_index(((best.prices - tree.of_parents(best.prices)) * surplus).argmin(), surplus.shape)
        server = tree.servers[position]
        part = float(surplus[position, j] / (server.amounts[:, j].max() or self._problem.capacity[j]))
        amount = (
            f"{abs(part) * 100:.3g}% of the {'capacity' if server.exact[j] else 'limit'} of {quote(self.quantities[j])}"
        )
        amount += f" on {quote(server.name)}" * tree.is_nested
        return f"{amount} went unused" if part < 0 else f"the agents took {amount} too much"

    def _agent_rows(
        self, plan: Plan, recording: Recording, rounds: Indices, paths: Paths, phases: list[Phase]
    ) -> Iterator[tuple[Any, ...]]:
        traced = np.array(self.traced())
        shares = paths.at(rounds)[:, traced]
        instant = sampled_shares(self._problem, plan, recording, rounds, traced) if self._averages else shares
        costs = Costs(self._problem, np.tile(traced, len(rounds)))
        marginals = gradient(costs, shares.reshape(-1, shares.shape[2])).reshape(shares.shape)
        for at, own, slopes, taken, phase in zip(rounds.tolist(), shares, marginals, instant, phases, strict=True):
            best = phase.optimum
            faced = self._problem.faced_prices(best.prices, best.sum_prices, traced)
            cells = np.stack([own, best.allocation[traced], slopes, faced, taken], axis=2)
            present = phase.present[traced]
            for agent, rows in zip(traced[present].tolist(), cells[present].tolist(), strict=True):
                for resource, row in zip(self.quantities, rows, strict=True):
                    yield at, self.holders[agent], resource, *row
