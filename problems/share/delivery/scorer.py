"""Scores a run whose agents have needs, by what it delivered against the most that could have been."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from apportion.formulas.arrays import Floats, Indices
from apportion.problems.plan import Plan
from apportion.problems.scoring.recording import Recording
from apportion.problems.scoring.scorer import Point, Score, Scorer, Sheet, Solution, series_sheet
from apportion.problems.share.model import ShareProblem
from apportion.problems.share.so_far import fully_reported
from apportion.problems.share.tracing import sample_every
from apportion.problems.share.use import Use, sampled_rounds
from apportion.problems.spec import RunSpec
from apportion.problems.words import percent

from .optimum import BestDelivery, best_delivery
from .time_of_day import clock_time, time_of_day_sheet

_SHORT = 0.01  # an agent that lacks more than this fraction of its need went short
_MOST_LISTED = 100  # a summary lists at most this many such agents


class DeliveryScorer(Scorer[ShareProblem]):
    """Compares the delivery with the best possible one. That ignores faults, so what they cost counts as error."""

    def __init__(self, spec: RunSpec[ShareProblem]) -> None:
        super().__init__(spec)
        assert spec.problem.needs is not None
        self._needs, self._length = spec.problem.needs, int(spec.conditions.length)
        self._is_bound = bool(self._needs.min_on.any())  # the planner ignores `min_on`, so its best is only a bound
        self._whole_run: BestDelivery | None = None
        self.quantities = spec.problem.resources

    def solve(self) -> Solution:
        best = self._best(self._length)
        total, header = float(best.until[-1]), self._delivery_header()
        return Solution(
            optimum=self._means(best.amounts, self._length) + self._problem.low,
            objective=total,
            certificate=best.certificate,
            figures={
                "delivery": {"asked": self._asked(self._length), "best": total},
                "planned": [
                    dict(zip(header, row, strict=True)) for row in self._delivery_rows(best.amounts, self._length)
                ],
                "unique": False,
                **self._bound(),
                **self._unit(),
            },
        )

    def score_so_far(self, plan: Plan, recording: Recording) -> Score | None:
        reported = fully_reported(self._problem, plan, recording)
        return None if reported is None else self.score(plan, reported)

    def score(self, plan: Plan, recording: Recording) -> Score | None:
        if not len(sampled := sampled_rounds(self._problem, plan, recording)):
            return None
        last, use = int(sampled[-1]), Use(self.spec, plan, recording, sampled)
        rounds, best = self._rounds_until(last), self._best(last)
        taken, until, paths = self._count(use, rounds)
        delivered = np.minimum(taken, self._needs.amounts)
        errors = np.where(best.until > 0, 1 - until / np.where(best.until > 0, best.until, 1), 0.0).tolist()
        total, most, overshoot = float(until[-1]), float(best.until[-1]), use.overshoot()
        shortcoming = self._shortcoming(errors[-1], overshoot)
        is_undecided = self._is_bound and shortcoming and overshoot <= self.spec.tolerance
        optimum, rows = self._means(best.amounts, last) + self._problem.low, self._delivery_rows(delivered, last)
        short = sorted((row for row in rows if row[3] < (1 - _SHORT) * row[2]), key=lambda row: row[3] - row[2])
        header = self._delivery_header()
        return Score(
            length=last,
            allocation=self._means(taken, last),
            optimum=optimum,
            converged=None if is_undecided else shortcoming is None,
            distance=max(abs(errors[-1]), overshoot),
            trajectory=[Point(at, abs(error), abs(error)) for at, error in zip(rounds.tolist(), errors, strict=True)],
            overshoot=overshoot,
            certificate=best.certificate,
            discrepancy=use.discrepancy(),
            shortcoming=shortcoming,
            figures={
                "error": errors[-1],
                "objective": total,
                "optimal_objective": most,
                "delivery": {"asked": self._asked(last), "delivered": total, "best": most},
                "went_short": len(short),
                "shortfalls": [dict(zip(header, row, strict=True)) for row in short[:_MOST_LISTED]],
                "servers": {name: own | self._unit() for name, own in use.figures(mean=True).items()},
                **self._bound(),
                **self._unit(),
            },
            sheets={
                "series.csv": series_sheet(
                    recording,
                    ("round", "error", "gap", "objective", "optimal_objective"),
                    zip(
                        rounds.tolist(), errors, [None] * len(errors), until.tolist(), best.until.tolist(), strict=True
                    ),
                ),
                "agent_series.csv": Sheet(
                    ("round", "agent", "quantity", "value", "optimum"), self._rows(rounds, paths)
                ),
                "server_series.csv": use.sheet(),
                "delivery.csv": Sheet(header, rows),
                **time_of_day_sheet(use, self._needs),
            },
        )

    def _rounds_until(self, last: int) -> Indices:
        """The rounds that the series has rows for."""
        return np.append(np.arange(0, last, sample_every(self._problem, self._length)), last)

    def _best(self, last: int) -> BestDelivery:
        if last < self._length:
            return best_delivery(self._problem, self._rounds_until(last))
        self._whole_run = self._whole_run or best_delivery(self._problem, self._rounds_until(last))
        return self._whole_run

    def _count(self, use: Use, rounds: Indices) -> tuple[Floats, Floats, dict[int, Floats]]:
        """What each agent took in all, the delivery by the end of each of `rounds`, and some agents' shares then."""
        needs, traced = self._needs, set(self.traced())
        taken, until, paths = np.zeros_like(needs.amounts), np.zeros(len(rounds)), {}
        for agent, name in enumerate(self.holders):
            own_rounds, shares = use.taken.in_each_round(name, int(rounds[-1]))
            shares = np.vstack([np.zeros(len(self.quantities)), shares])
            so_far, rows = np.cumsum(shares, axis=0) * needs.round_hours, np.searchsorted(own_rounds, rounds, "right")
            taken[agent] = so_far[-1]
            until += np.clip(so_far[rows], 0, needs.amounts[agent]).sum(axis=1)
            if agent in traced:
                paths[agent] = shares[np.where(np.append(-1, own_rounds)[rows] == rounds, rows, 0)]
        return taken, until, paths

    def _shortcoming(self, error: float, overshoot: float) -> str | None:
        allowed = f"the tolerance is {self.spec.tolerance * 100:g}%"
        if overshoot > self.spec.tolerance:
            return f"it went over a limit by as much as {percent(overshoot)}, and {allowed}"
        if error > self.spec.tolerance:
            return f"it delivered {percent(error)} less than the best possible, and {allowed}"
        return None

    def _bound(self) -> dict[str, bool]:
        return {"bound": True} if self._is_bound else {}

    def _unit(self) -> dict[str, str]:
        return {"unit_name": self._needs.unit_name} if self._needs.unit_name else {}

    def _asked(self, last: int) -> float:
        return float(self._needs.amounts[self._problem.join <= last].sum())

    def _stay_hours(self, last: int) -> Floats:
        """The hours for which each agent was present, as a column."""
        rounds = np.maximum(np.minimum(self._problem.leave, last + 1) - self._problem.join, 0)
        hours: Floats = rounds[:, None] * self._needs.round_hours
        return hours

    def _means(self, amounts: Floats, last: int) -> Floats:
        """The steady shares that would give these amounts over each agent's stay."""
        hours = self._stay_hours(last)
        return amounts / np.where(hours > 0, hours, np.inf)

    def _delivery_header(self) -> tuple[str, ...]:
        return "name", "quantity", "need", "delivered", "possible", "join", "leave", *self._identity(0)

    def _identity(self, agent: int) -> dict[str, str]:
        """The columns by which a user finds the agent in a log. Every agent of a scenario has the same keys."""
        needs, problem, cells = self._needs, self._problem, {}
        if needs.starts_at_seconds is not None:
            cells["arrival"] = clock_time(needs, float(problem.join[agent]))
            cells["departure"] = clock_time(needs, float(problem.leave[agent]))
        if needs.log_records:
            cells["log_record"] = needs.log_records.get(problem.agents[agent], "")
        return cells

    def _delivery_rows(self, delivered: Floats, last: int) -> list[tuple[Any, ...]]:
        """`possible` is what the agent would get if its own `max` were its only limit."""
        problem, needs = self._problem, self._needs.amounts
        possible = np.fmin(needs, problem.high * self._stay_hours(last))
        return [
            (
                self.holders[i],
                self.quantities[j],
                *(float(table[i, j]) for table in (needs, delivered, possible)),
                int(problem.join[i]),
                int(min(problem.leave[i], last + 1)),
                *self._identity(i).values(),
            )
            for i, j in np.argwhere((needs > 0) & (problem.join <= last)[:, None]).tolist()
        ]

    def _rows(self, rounds: Indices, paths: dict[int, Floats]) -> Iterator[tuple[Any, ...]]:
        """The rows of `agent_series.csv`. The column `optimum` is empty, because many plans are equally good."""
        for row, at in enumerate(rounds.tolist()):
            for agent, shares in paths.items():
                if self._problem.join[agent] <= at < self._problem.leave[agent]:
                    for resource, share in zip(self.quantities, shares[row].tolist(), strict=True):
                        yield at, self.holders[agent], resource, share, None
