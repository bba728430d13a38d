"""How far the shares that the agents reported were from the optimum of those present, round by round."""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from ..protocol.arrays import Floats, Indices, from_bytes
from ..protocol.trace import TRACE, traced_rounds
from ..scenarios.plan import Plan
from ..scenarios.share import ShareProblem
from .judge import ratio
from .optimum import Phase
from .recording import Recording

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
        return max(self.gap or 0.0, self.imbalance) if self.error is None else self.error

    def within(self, tolerance: float) -> bool:
        gap = self.gap if self.gap is not None else 0.0 if self.excess_cost <= 0 else np.inf
        if self.error is None:
            return bool(gap <= max(tolerance**2, _SETTLED) and self.imbalance <= tolerance)  # cost is second order
        return bool(self.error <= tolerance or max(gap, self.imbalance) <= min(tolerance, _SETTLED))


class _Path(NamedTuple):
    """What one role reported."""

    agents: Indices
    rounds: Indices  # in order
    reports: Indices  # the place in `tables` of each round's
    tables: Floats  # by report, agent and resource


class Paths:
    """Every agent's share, or its average, in any round. Between two reports the earlier one holds."""

    def __init__(
        self, problem: ShareProblem, plan: Plan, recording: Recording, phases: list[Phase], table: int, *, traced: bool
    ) -> None:
        self._problem, self._phases = problem, phases
        self._present = np.array([phase.present for phase in phases])
        self._paths = []
        for name, player in plan.players.items():
            if not len(player.agents):
                continue
            reports, shape = recording.roles[name].reports, (-1, len(player.agents), len(problem.resources))
            samples = recording.roles[name].samples or [(0, [bytes(8 * shape[1] * shape[2])] * 2)]
            traces = [values for _, values in reports[TRACE]] if traced else []
            rounds = np.array([at for at, _ in samples], dtype=np.intp)
            rounds = np.concatenate([rounds, *(traced_rounds(numbers) for numbers, _ in traces)])
            data = b"".join([*(values[table] for _, values in samples), *(tables for _, tables in traces)])
            tables = from_bytes(data, shape[2]).reshape(shape)
            # When a run is cut short, an agent may be a round ahead of the meters.
            rounds = np.minimum(rounds, int(phases[-1].end) - 1)
            order = np.argsort(rounds, kind="stable")
            self._paths.append(_Path(player.agents, rounds[order], order, tables))

    def phase_of(self, rounds: Indices) -> Indices:
        return np.searchsorted([phase.end for phase in self._phases], rounds, side="right")

    def at(self, rounds: Indices) -> Floats:
        """By round, agent and resource, with zeros for the absent."""
        result, phase_of = np.zeros((len(rounds), *self._problem.low.shape)), self.phase_of(rounds)
        for path in self._paths:
            for rows, tables in self._while_present(path, rounds, phase_of):
                result[np.ix_(rows, path.agents)] = tables
        return result

    def distances(self, rounds: Indices) -> Floats:
        """A row for each round, with the fields of `Distance`."""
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
        return np.column_stack([np.where(unique, apart, np.nan), size, cost, least, excess, imbalance])

    def _while_present(self, path: _Path, rounds: Indices, phase_of: Indices) -> Iterator[tuple[Indices, Floats]]:
        """Places in `rounds` with their tables, a block at a time. The agents of one role come and go together."""
        present = np.flatnonzero(self._present[:, path.agents[0]][phase_of])
        size = max(1, _BLOCK_NUMBERS // path.tables[0].size)
        for rows in (present[first : first + size] for first in range(0, len(present), size)):
            latest = np.maximum(np.searchsorted(path.rounds, rounds[rows], side="right") - 1, 0)
            yield rows, path.tables[path.reports[latest]]
