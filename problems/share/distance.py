"""Measures, round by round, how far the reported shares were from the optimum for the agents that were present."""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from apportion.formulas.arrays import Floats, Indices, from_bytes
from apportion.problems.plan import Plan
from apportion.problems.scoring.optimum import Phase
from apportion.problems.scoring.recording import Recording
from apportion.problems.scoring.scorer import gap_scale, ratio
from apportion.protocol.roles.trace import TRACE, read_trace

from .model import Costs, ShareProblem, groups
from .role_clocks import RoleClocks
from .tree import TOP

SHARE, AVERAGE, MEAN = 0, 1, -1
"""The index of each table in an agent's sample."""

_BLOCK_NUMBERS = 100_000
# A run this close to the optimum in both cost and balance has converged, whatever its error. Nearly tied linear costs
# can leave a large error that costs almost nothing.
_SETTLED = 1e-4


class Distance(NamedTuple):
    """How far one round was from the optimum. Each figure can be averaged over rounds."""

    apart: float  # Σ |share − optimum|; NaN where the optimum is not unique
    size: float  # Σ |optimum|
    cost: float
    least_cost: float
    excess_cost: float  # with unused or overdrawn capacity valued at the optimal price
    imbalance: float  # the worst over all servers and resources, as a fraction of the capacity or limit
    scale: float  # the scale against which the verdict measures the excess cost
    overload: float = 0.0  # the worst breach of a limit on a weighted sum, as a fraction of that limit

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
        if self.error is None:
            return max(ratio(self.excess_cost, self.scale) or 0.0, self.imbalance)
        return max(self.error, self.overload)

    def within(self, tolerance: float) -> bool:
        if self.error is None:  # the cost is of second order in the shares
            return self.excess_cost <= max(tolerance**2, _SETTLED) * self.scale and self.imbalance <= tolerance
        limit = min(tolerance, _SETTLED)
        return self.distance <= tolerance or (self.excess_cost <= limit * self.scale and self.imbalance <= limit)


class _Path(NamedTuple):
    """What one role reported."""

    name: str
    agents: Indices
    rounds: Indices  # in order
    reports: Indices  # for each round, the index of its report in `tables`
    tables: Floats  # by report, agent and resource


class Paths:
    """Gives every agent's share, or its average, in any round. Between two reports, the earlier one is used."""

    def __init__(
        self,
        problem: ShareProblem,
        plan: Plan,
        recording: Recording,
        phases: list[Phase],
        table: int,
        clocks: RoleClocks | None,
    ) -> None:
        """If `clocks` is given, a round means the instant at which the fastest clock is in that round."""
        self._clocks = clocks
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
            self._paths.append(_Path(name, planned.agents, rounds[order], order, tables))

    def phase_of(self, rounds: Indices) -> Indices:
        return np.searchsorted([phase.end for phase in self._phases], rounds, side="right")

    def at(self, rounds: Indices) -> Floats:
        """Returns the shares by round, agent and resource, with zeros for absent agents."""
        result, phase_of = np.zeros((len(rounds), *self._problem.low.shape)), self.phase_of(rounds)
        for path in self._paths:
            for rows, tables in self._while_present(path, rounds, phase_of):
                result[np.ix_(rows, path.agents)] = tables
        return result

    def distances(self, rounds: Indices) -> tuple[Floats, Floats]:
        """Returns two arrays with a row for each round.

        The first holds the fields of `Distance`. The second holds, by server and resource, the total minus the
        optimum's total.
        """
        tree, optima, phase_of = self._problem.tree, [phase.optimum for phase in self._phases], self.phase_of(rounds)
        apart, cost = np.zeros((2, len(rounds)))
        surplus = np.zeros((len(rounds), *tree.exact.shape))
        for path in self._paths:
            homes, resources = tree.home[path.agents[0]], np.arange(surplus.shape[2])
            for rows, tables in self._while_present(path, rounds, phase_of):
                phases, position = np.unique(phase_of[rows], return_inverse=True)
                beyond = tables - np.array([optima[phase].allocation[path.agents] for phase in phases])[position]
                apart[rows] += np.abs(beyond).sum(axis=(1, 2))
                surplus[rows[:, None], homes, resources] += beyond.sum(axis=1)
                costs = self._problem.cost_of(path.agents).of_columns(list(np.moveaxis(tables, 2, 0)))
                cost[rows] += np.broadcast_to(costs, tables.shape[:2]).sum(axis=1)
        figures = np.array([(each.unique, np.abs(each.allocation).sum(), each.objective) for each in optima])
        unique, size, least = figures[phase_of].T
        priced = (np.array([optimum.prices for optimum in optima])[phase_of] * surplus).sum(axis=(1, 2))
        for at, server in reversed(list(enumerate(tree.servers))):
            if server.parent != TOP:
                surplus[:, server.parent] += surplus[:, at]
        most, fewest, scale = np.moveaxis(np.array(list(map(self._leeway, self._phases)))[phase_of], 1, 0)
        imbalance = (np.maximum(np.maximum(surplus - most, fewest - surplus), 0.0) / scale).max(axis=(1, 2))
        of_sums, unused, overload = self._sum_figures(rounds, phase_of)
        priced, imbalance = priced + of_sums, np.maximum(imbalance, np.maximum(unused, overload))
        excess = np.maximum(cost - least - priced, 0.0)
        columns = [
            np.where(unique, apart, np.nan),
            size,
            cost,
            least,
            excess,
            imbalance,
            self._scales[phase_of],
            overload,
        ]
        return np.column_stack(columns), surplus

    def _sum_figures(self, rounds: Indices, phase_of: Indices) -> Floats:
        """Returns three rows of figures about the weighted sums, with a column for each round.

        They are the sums' difference from the optimum valued at the optimal prices, the most unused room at a bound
        that has a price, and the worst breach of a bound.
        """
        figures = np.zeros((3, len(rounds)))
        if sums := self._problem.sums:
            size = max(1, 10 * _BLOCK_NUMBERS // max(sums.weights.shape))
            for rows in (each[i : i + size] for each in groups(phase_of) for i in range(0, len(each), size)):
                best, values = self._phases[phase_of[rows[0]]].optimum, sums.values(self.at(rounds[rows])[:, :, 0])
                figures[:, rows] = (
                    (values - sums.values(best.allocation[:, 0])) @ best.sum_prices,
                    (sums.unused(values, best.sum_prices) / sums.scale).max(axis=1, initial=0.0),
                    sums.breaches(values).max(axis=1, initial=0.0),
                )
        return figures

    def _leeway(self, phase: Phase) -> tuple[Floats, Floats, Floats]:
        """Returns, by server and resource, how far a total may be above and below the optimum's, and a scale for that.

        A capacity must be met exactly, and so must a limit that has a price of its own.
        """
        tree, best = self._problem.tree, phase.optimum
        amounts = tree.amounts_at(phase.start)
        is_met = tree.exact | (best.prices < tree.of_parents(best.prices))
        room = amounts - (0.0 if tree.is_plain else tree.totals(best.allocation, np.arange(len(best.allocation))))
        scale = np.where((amounts > 0) & np.isfinite(amounts), amounts, self._problem.capacity)
        return np.where(is_met, 0.0, room), np.where(is_met, 0.0, -np.inf), scale

    def _while_present(self, path: _Path, rounds: Indices, phase_of: Indices) -> Iterator[tuple[Indices, Floats]]:
        """Yields blocks of the indices in `rounds` at which the role is present, each with its tables.

        The agents of one role join and leave together.
        """
        present = np.flatnonzero(self._present[:, path.agents[0]][phase_of])
        size, clocks = max(1, _BLOCK_NUMBERS // path.tables[0].size), self._clocks
        for rows in (present[first : first + size] for first in range(0, len(present), size)):
            own = clocks.rounds_of(path.name, clocks.first_turns(rounds[rows])) if clocks else rounds[rows]
            latest = np.maximum(np.searchsorted(path.rounds, own, side="right") - 1, 0)
            yield rows, path.tables[path.reports[latest]]


def _scale(problem: ShareProblem, costs: Costs, phase: Phase) -> float:
    """Returns the scale for a phase's excess cost.

    The stake that `gap_scale` needs is the value of the optimal shares at their prices, plus the amount by which the
    costs would change if each share were halved.
    """
    best = phase.optimum
    halved = np.clip(best.allocation / 2, problem.low, problem.high)
    changes = np.abs(costs.derivative(halved) - costs.derivative(best.allocation))[phase.present]
    stake = (
        np.abs(problem.faced_prices(best.prices, best.sum_prices) * best.allocation).sum()
        + changes[np.isfinite(changes)].sum()
    )
    if scale := gap_scale(best.objective, float(stake)):
        return scale
    # Agents with no cost take everything. A run that only approaches the optimum is then measured against the cost that
    # the other agents could have had.
    spans = np.abs(costs.derivative(problem.reach) - costs.derivative(problem.low))[phase.present]
    return 1e-6 * float(spans[np.isfinite(spans)].sum())
