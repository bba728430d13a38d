"""How far the shares that the agents reported were from the optimum of those present, round by round."""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from apportion.formulas.arrays import Floats, Indices, from_bytes
from apportion.problems.plan import Plan
from apportion.problems.scoring.optimum import Phase
from apportion.problems.scoring.recording import Recording
from apportion.problems.scoring.scorer import gap_scale, ratio
from apportion.protocol.roles.trace import TRACE, read_trace

from .model import Costs, ShareProblem

SHARE, AVERAGE, MEAN = 0, 1, -1
"""Where each table is in an agent's sample."""

_BLOCK_NUMBERS = 100_000
_SETTLED = 1e-4  # in cost and balance. Nearly tied linear costs can leave a large error at no cost worth the name.


class Distance(NamedTuple):
    """From the optimum in one round. Each figure can be averaged over rounds."""

    apart: float  # Σ |share − optimum|; NaN where the optimum is not unique
    size: float  # Σ |optimum|
    cost: float
    least_cost: float
    excess_cost: float  # with unused or overdrawn capacity valued at the optimal price
    imbalance: float  # the worst resource's, as a part of its capacity
    scale: float  # against which the verdict measures the excess cost

    @classmethod
    def each(cls, table: Floats) -> list[Self]:
        return [cls(*row) for row in table.tolist()]

    @property
    def error(self) -> float | None:
        return None if np.isnan(self.apart) else ratio(self.apart, self.size)

    @property
    def gap(self) -> float | None:
        return ratio(self.excess_cost, abs(self.least_cost))

    @property
    def distance(self) -> float:
        return max(ratio(self.excess_cost, self.scale) or 0.0, self.imbalance) if self.error is None else self.error

    def within(self, tolerance: float) -> bool:
        if self.error is None:  # the cost is of second order in the shares
            return self.excess_cost <= max(tolerance**2, _SETTLED) * self.scale and self.imbalance <= tolerance
        limit = min(tolerance, _SETTLED)
        return self.error <= tolerance or (self.excess_cost <= limit * self.scale and self.imbalance <= limit)


class _Path(NamedTuple):
    """What one role reported."""

    agents: Indices
    rounds: Indices  # in order
    reports: Indices  # the place in `tables` of each round's
    tables: Floats  # by report, agent and resource


class Paths:
    """Every agent's share, or its average, in any round. Between two reports the earlier one holds."""

    def __init__(
        self, problem: ShareProblem, plan: Plan, recording: Recording, phases: list[Phase], table: int
    ) -> None:
        costs = Costs(problem, np.arange(len(problem.agents)))
        self._scales = np.array([_scale(problem, costs, phase) for phase in phases])
        self._problem, self._phases = problem, phases
        self._present = np.array([phase.present for phase in phases])
        self._paths = []
        for name, planned in plan.roles.items():
            if not len(planned.agents):
                continue
            record, shape = recording.roles[name], (-1, len(planned.agents), len(problem.resources))
            samples = record.samples or [(0, [bytes(8 * shape[1] * shape[2])] * 2)]
            rounds, traced = read_trace(record.traces[TRACE].rounds, record.traces[TRACE].tables, shape[2])
            rounds = np.concatenate([np.array([at for at, _ in samples], dtype=np.intp), rounds])
            sampled = from_bytes(b"".join([values[table] for _, values in samples]), shape[2])
            tables = (np.concatenate([sampled, traced]) if len(traced) else sampled).reshape(shape)
            # When a run is cut short, an agent may be a round ahead of the meters.
            rounds = np.minimum(rounds, int(phases[-1].end) - 1)
            order = np.argsort(rounds, kind="stable")
            self._paths.append(_Path(planned.agents, rounds[order], order, tables))

    def phase_of(self, rounds: Indices) -> Indices:
        return np.searchsorted([phase.end for phase in self._phases], rounds, side="right")

    def at(self, rounds: Indices) -> Floats:
        """By round, agent and resource, with zeros for the absent."""
        result, phase_of = np.zeros((len(rounds), *self._problem.low.shape)), self.phase_of(rounds)
        for path in self._paths:
            for rows, tables in self._while_present(path, rounds, phase_of):
                result[np.ix_(rows, path.agents)] = tables
        return result

    def distances(self, rounds: Indices) -> tuple[Floats, Floats]:
        """Two tables with a row for each round: the fields of `Distance`, and each total less that of the optimum."""
        optima, phase_of = [phase.optimum for phase in self._phases], self.phase_of(rounds)
        apart, cost = np.zeros((2, len(rounds)))
        surplus = np.zeros((len(rounds), len(self._problem.resources)))
        for path in self._paths:
            for rows, tables in self._while_present(path, rounds, phase_of):
                phases, position = np.unique(phase_of[rows], return_inverse=True)
                beyond = tables - np.array([optima[phase].allocation[path.agents] for phase in phases])[position]
                apart[rows] += np.abs(beyond).sum(axis=(1, 2))
                surplus[rows] += beyond.sum(axis=1)
                costs = self._problem.cost_of(path.agents).of_columns(list(np.moveaxis(tables, 2, 0)))
                cost[rows] += np.broadcast_to(costs, tables.shape[:2]).sum(axis=1)
        unique, size, least = np.array([(o.unique, np.abs(o.allocation).sum(), o.objective) for o in optima])[
            phase_of
        ].T
        priced = (np.array([optimum.prices for optimum in optima])[phase_of] * surplus).sum(axis=1)
        imbalance = np.abs(surplus / self._problem.capacity).max(axis=1)
        excess = np.maximum(cost - least - priced, 0.0)
        columns = [np.where(unique, apart, np.nan), size, cost, least, excess, imbalance, self._scales[phase_of]]
        return np.column_stack(columns), surplus

    def _while_present(self, path: _Path, rounds: Indices, phase_of: Indices) -> Iterator[tuple[Indices, Floats]]:
        """Places in `rounds` with their tables, a block at a time. The agents of one role come and go together."""
        present = np.flatnonzero(self._present[:, path.agents[0]][phase_of])
        size = max(1, _BLOCK_NUMBERS // path.tables[0].size)
        for rows in (present[first : first + size] for first in range(0, len(present), size)):
            latest = np.maximum(np.searchsorted(path.rounds, rounds[rows], side="right") - 1, 0)
            yield rows, path.tables[path.reports[latest]]


def _scale(problem: ShareProblem, costs: Costs, phase: Phase) -> float:
    """At stake are the shares at their prices, and what the costs would change by if each share were halved."""
    best = phase.optimum
    halved = np.clip(best.allocation / 2, problem.low, problem.high)
    changes = np.abs(costs.derivative(halved) - costs.derivative(best.allocation))[phase.present]
    stake = np.abs(best.prices * best.allocation).sum() + changes[np.isfinite(changes)].sum()
    return gap_scale(best.objective, float(stake))
