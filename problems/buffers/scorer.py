"""Scores a run of a buffer algorithm."""

import functools
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from apportion.formulas.arrays import Floats
from apportion.problems.conditions import SAMPLES
from apportion.problems.plan import Plan
from apportion.problems.scoring.optimum import Phase, certificate_of, find_phases, remembering
from apportion.problems.scoring.recording import Recording
from apportion.problems.scoring.scorer import Point, Score, Scorer, Sheet, Solution, ratio, series_sheet
from apportion.problems.scoring.timeline import Timeline, series_edges
from apportion.problems.spec import RunSpec

from .model import BufferProblem
from .optimum import buffer_optimum, expected_losses

# A loss this small, times the least weight, counts as none. If almost no job is lost, a relative gap is meaningless.
_NEGLIGIBLE = 1e-3


class BufferScorer(Scorer[BufferProblem]):
    """Compares the observed loss probabilities with those of the best division of the slots."""

    def __init__(self, spec: RunSpec[BufferProblem]) -> None:
        super().__init__(spec)
        self._solver = remembering(functools.partial(buffer_optimum, self._problem))
        self.holders, self.quantities = self._problem.servers, ["slots"]
        weights = self._problem.weights
        self._negligible = _NEGLIGIBLE * float(weights[weights > 0].min())

    def holders_in(self, phase: Phase) -> None:
        return None

    def amounts_taken(self, allocation: Floats) -> dict[str, float]:
        return {}  # the slots go to servers

    def solve(self) -> Solution:
        problem = self._problem
        phases = find_phases(self._solver, problem.join, problem.leave, 0, self.spec.conditions.length)
        last, losses = _last_occupied(phases).optimum, _mean(phases, [phase.optimum.prices for phase in phases])
        figures = {
            "unique": last.unique,
            "servers": dict(zip(self.holders, self._loss_figures(losses), strict=True)),
            **self.describe_phases(phases, [{"optimal_objective": phase.optimum.objective} for phase in phases]),
        }
        return Solution(
            optimum=last.allocation.astype(int),
            objective=problem.weighted(losses),
            certificate=certificate_of(phases),
            figures=figures,
        )

    def score(self, plan: Plan, recording: Recording) -> Score | None:
        problem, duration = self._problem, recording.covered
        if duration <= 0:
            return None
        servers = [Timeline(recording.roles[name]) for name in problem.servers]
        leave, absences = self.departures(plan, recording), self.absences(plan, recording)
        phases = find_phases(self._solver, problem.join, leave, 0, duration, absences)
        seen = self._losses(recording, servers, np.array([0, *(phase.end for phase in phases)]))
        edges, during = series_edges(phases)
        points = list(zip(edges[1:].tolist(), self._losses(recording, servers, edges), during, strict=True))
        held = [_slots(servers, at) for at, _, _ in points]
        cut_off = self._out_of_reach(recording, edges)
        trajectory = [self._point(*each) for each in zip(edges[1:].tolist(), held, cut_off, during, strict=True)]
        losses, least = _mean(phases, list(seen)), problem.weighted(_mean(phases, [p.optimum.prices for p in phases]))
        excess = max(problem.weighted(losses) - least, 0.0)
        # A short run can lose few jobs by chance, so the verdict also checks the long-run loss of the slots held.
        expected = [
            point.distance * max(phase.optimum.objective, self._negligible)
            for point, phase in zip(trajectory, during, strict=True)
        ]
        expected_excess = float(np.median(expected[len(expected) // 2 :]))
        last = _last_occupied(phases)
        slots, best = _slots(servers, last.end), last.optimum.allocation.astype(int)
        ends = [
            {
                "gap": ratio(max(problem.weighted(loss) - phase.optimum.objective, 0.0), phase.optimum.objective),
                "objective": problem.weighted(loss),
                "optimal_objective": phase.optimum.objective,
                "allocation": _slots(servers, phase.end),
            }
            for phase, loss in zip(phases, seen, strict=True)
        ]
        return Score(
            length=duration,
            allocation=slots,
            optimum=best,
            converged=max(excess, expected_excess) <= max(self.spec.tolerance * least, self._negligible),
            distance=ratio(excess, least),
            trajectory=trajectory,
            # Servers whose clocks drift apart take their samples at different times.
            overshoot=None
            if self.spec.faults.clock_drift
            else float(max(np.sum(held, axis=1).max() / problem.slots.sum() - 1, 0)),
            figures={
                "error": ratio(np.abs(slots - best).sum(), best.sum()) if last.optimum.unique else None,
                "gap": ratio(excess, least),
                "objective": problem.weighted(losses),
                "optimal_objective": least,
                "servers": {
                    name: own
                    | {"slots": int(server.values("slots")[-1])}
                    | {key: int(server.counts(key)[-1]) for key in ("arrived", "lost")}
                    for name, server, own in zip(self.holders, servers, self._loss_figures(losses), strict=True)
                },
                **self.describe_phases(phases, ends),
            },
            sheets=self._sheets(recording, servers, points),
            certificate=certificate_of(phases),
        )

    def _loss_figures(self, losses: Floats) -> list[dict[str, float]]:
        """Each server's loss, and its weight unless all are 1."""
        weights = self._problem.weights
        pairs, is_weighted = zip(losses.tolist(), weights.tolist(), strict=True), (weights != 1).any()
        return [{"loss": loss} | ({"weight": weight} if is_weighted else {}) for loss, weight in pairs]

    def _losses(self, recording: Recording, servers: list[Timeline], edges: Floats) -> Floats:
        """The fraction of each server's jobs that were lost or never reached it, with a row for each interval."""
        lost, arrived = (np.array([server.rates(key, edges) for server in servers]).T for key in ("lost", "arrived"))
        down = self._out_of_reach(recording, edges)
        losses: Floats = down + (1 - down) * lost / np.where(arrived > 0, arrived, 1)
        return losses

    def _out_of_reach(self, recording: Recording, edges: Floats) -> Floats:
        """The fraction of each server's jobs that came while it was down or cut off from their agent, by interval."""
        problem = self._problem
        gaps: list[tuple[Any, ...]] = [
            (slice(None), server, outage.at, outage.back_at)
            for server, name in enumerate(self.holders)
            for outage in recording.roles[name].outages
        ]
        for partition in self.spec.faults.partition:
            agents, servers = (np.isin(names, partition.names) for names in (problem.agents, self.holders))
            gaps += [(agents != is_named, server, *partition.span) for server, is_named in enumerate(servers)]
        gaps += [
            (np.isin(problem.agents, cut.sender), self.holders.index(cut.receiver), cut.at, cut.back_at)
            for cut in recording.cuts
            if cut.receiver in self.holders
        ]
        if not gaps:
            return np.zeros((len(edges) - 1, len(self.holders)))
        changes = np.concatenate([edges, problem.join, problem.leave, *(gap[2:] for gap in gaps)])
        offered, missed = np.zeros((2, len(edges) - 1, len(self.holders)))
        for start, end in itertools.pairwise(np.unique(np.clip(changes, edges[0], edges[-1]))):
            jobs = (end - start) * problem.offered * ((problem.join <= start) & (start < problem.leave))[:, None]
            is_cut = np.zeros(jobs.shape, dtype=bool)
            for senders, server, at, back_at in gaps:
                is_cut[senders, server] |= at <= start < back_at
            stretch = np.searchsorted(edges, start, side="right") - 1
            offered[stretch] += jobs.sum(axis=0)
            missed[stretch] += (jobs * is_cut).sum(axis=0)
        part: Floats = missed / np.where(offered > 0, offered, 1)
        return part

    def _point(self, at: float, slots: Floats, cut_off: Floats, phase: Phase) -> Point:
        """Scores the slots held at `at` by their long-run loss, because the loss in a short interval is too noisy."""
        losses = cut_off + (1 - cut_off) * expected_losses(self._problem, phase.present, slots[:, 0])
        least = phase.optimum.objective
        gap = max(self._problem.weighted(losses) - least, 0.0) / max(least, self._negligible)
        return Point(at, gap, gap)

    def _sheets(
        self, recording: Recording, servers: list[Timeline], points: list[tuple[float, Floats, Phase]]
    ) -> dict[str, Sheet]:
        def server_rows() -> Iterator[tuple[Any, ...]]:
            edges = np.array([0, *(at for at, _, _ in points)])
            fine = np.linspace(0, edges[-1], SAMPLES + 1)
            peak_losses = self._losses(recording, servers, fine).reshape(len(points), -1, len(servers)).max(axis=1)
            for server in self.traced():
                name, peaks = self.holders[server], zip(servers[server].peaks("slots", edges), peak_losses, strict=True)
                for (at, loss, phase), (most_slots, most_lost) in zip(points, peaks, strict=True):
                    slots, best = servers[server].latest("slots", at), phase.optimum
                    yield at, name, "slots", slots, best.allocation[server, 0], max(most_slots, slots)
                    yield at, name, "loss", loss[server], best.prices[server], max(most_lost[server], loss[server])

        scores = ((at, self._problem.weighted(loss), phase.optimum.objective) for at, loss, phase in points)
        return {
            "series.csv": series_sheet(recording, ("time", "objective", "optimal_objective"), scores),
            "server_series.csv": Sheet(("time", "server", "quantity", "value", "optimum", "peak"), server_rows()),
        }


def _slots(servers: list[Timeline], at: float) -> Floats:
    return np.array([[int(server.latest("slots", at))] for server in servers])


def _mean(phases: list[Phase], values: list[Floats]) -> Floats:
    mean: Floats = np.average(values, weights=[phase.end - phase.start for phase in phases], axis=0)
    return mean


def _last_occupied(phases: list[Phase]) -> Phase:
    return next((phase for phase in reversed(phases) if phase.present.any()), phases[-1])
