"""Finds the optimal shares of one resource under limits on weighted sums, by a series of linear programs.

Each cost is approximated by linear segments, each with the cost's slope at its middle. After each program, the segments
that contain an agent's answer are subdivided, and the sums that are out of bounds are added as constraints. So a linear
cost is exact at once, and a curve or a kink gains almost a digit in each pass. Few of a grid's thousands of lines ever
enter the program.

If no shares are feasible, the costs are ignored, and the answer is the one that breaches the sums least.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from apportion.formulas.arrays import Floats, Indices, Mask
from apportion.problems.scoring.linear_program import least_cost
from apportion.problems.share.model import Costs, ShareProblem

_PASSES = 80
_PARTS = 8  # the number of parts into which a segment is cut
# A segment is not cut if its slope varies by less than `_STRAIGHT` of a typical price, or if it is shorter than
# `_SHORT` of a typical share.
_STRAIGHT, _SHORT = 1e-9, 1e-12
# Relative to its scale, a sum is breached if `_BREACH` beyond a bound, and has no price if `_SLACK` within it.
_BREACH, _SLACK = 1e-10, 1e-7
_AT_BOUND = 1e-9  # relative to a typical share
_MOST_ADDED = 60  # the most sums that one pass adds to the program
_TIE = 1e-8  # relative to a typical price


class Answer(NamedTuple):
    """The shares of the agents that are present, and the prices."""

    shares: Floats
    price: float  # the server's price
    sum_prices: Floats
    unique: bool


class _Segments(NamedTuple):
    """The linear segments of all the costs, in order of agent and then of amount."""

    owners: Indices
    starts: Floats
    ends: Floats

    def cut(self, chosen: Mask) -> "_Segments":
        parts = np.where(chosen, _PARTS, 1)
        rows = np.repeat(np.arange(len(parts)), parts)
        part = np.arange(len(rows)) - np.repeat(np.cumsum(parts) - parts, parts)
        first, length = self.starts[rows], ((self.ends - self.starts) / parts)[rows]
        ends = np.where(part + 1 == parts[rows], self.ends[rows], first + (part + 1) * length)
        return _Segments(self.owners[rows], first + part * length, ends)


def solve_with_sums(problem: ShareProblem, agents: Indices) -> Answer:
    return _Search(problem, agents).run()


class _Search:
    """The series of linear programs. They measure amounts in typical shares, and costs in typical prices."""

    def __init__(self, problem: ShareProblem, agents: Indices) -> None:
        assert problem.sums is not None
        self._problem, self._sums, self._agents = problem, problem.sums, agents
        # No agent can go beyond its `reach`. It is not used as a bound here, because its multiplier could then absorb
        # part of the true price.
        self._low, self._reach = problem.low[agents, 0], problem.reach[agents, 0]
        self._high = np.minimum(problem.high[agents, 0], self._reach + 0.01 * problem.most[0])
        self._weights, self._is_exact = problem.sums.weights[:, agents], problem.tree.is_plain
        self._total = float(np.clip(problem.capacity[0], self._low.sum(), self._high.sum()))
        self._unit = float(problem.most[0]) / len(agents)
        self._segments = _Segments(np.arange(len(agents)), self._low, self._high)
        self._is_feasible = True  # as far as is known
        self._rows = np.flatnonzero(problem.sums.low == problem.sums.high)  # the sums in the program
        slopes = np.abs(self._slopes(self._segments.owners, (self._low + self._high) / 2))
        self._scale = float(np.median(slopes[slopes > 0])) if (slopes > 0).any() else 1.0

    def run(self) -> Answer:
        sums = self._sums
        for _ in range(_PASSES):
            shares, price, prices = self._solve_program()
            values = self._weights @ shares + sums.offset
            prices[sums.unused(values, prices) > _SLACK * sums.scale] = 0.0  # a price on a slack sum is rounding error
            faced, breaches = sums.faced(price, prices)[self._agents], sums.breaches(values)
            breaches[self._rows] = 0.0
            worst = np.argsort(-breaches)[:_MOST_ADDED]
            self._rows = np.union1d(self._rows, added := worst[breaches[worst] > _BREACH])
            is_rough = self._rough_segments(shares, faced) & self._is_feasible
            if not is_rough.any() and not len(added):
                break
            self._segments = self._segments.cut(is_rough)
            if 0 < (typical := float(np.median(np.abs(faced)))) < self._scale:
                self._scale = max(typical, 1e-3 * self._scale)
        return Answer(shares, price, prices, self._is_unique(shares, faced, price, prices))

    def _slopes(self, owners: Indices, amounts: Floats) -> Floats:
        return Costs(self._problem, self._agents[owners]).derivative(
            np.minimum(amounts, self._reach[owners])[:, None], 0
        )

    def _solve_program(self) -> tuple[Floats, float, Floats]:
        """Solves one program, whose variables are the segments, the shares and the value of each sum in it."""
        sums, rows, unit, (owners, starts, ends) = self._sums, self._rows, self._unit, self._segments
        slopes = np.clip(np.nan_to_num(self._slopes(owners, (starts + ends) / 2) / self._scale), -1e9, 1e9)
        firsts = np.flatnonzero((np.diff(owners, prepend=-1) != 0) | (np.diff(slopes, prepend=np.nan) != 0))
        lengths = np.add.reduceat(ends - starts, firsts)
        agents, count = len(self._low), 1 + len(rows)
        norms = np.append(1.0, np.abs(self._weights[rows]).max(axis=1, initial=0.0).clip(1e-9))
        parts = sparse.csr_array((np.ones(len(firsts)), (owners[firsts], np.arange(len(firsts)))))
        weights, each = np.vstack([np.ones(agents), self._weights[rows]]) / norms[:, None], sparse.eye_array(count)
        matrix = sparse.block_array([[-parts, sparse.eye_array(agents), None], [None, weights, -each]])
        least = np.append(self._total if self._is_exact else -np.inf, (sums.low - sums.offset)[rows]) / norms
        most = (
            np.append(self._total if self._is_exact else self._problem.capacity[0], (sums.high - sums.offset)[rows])
            / norms
        )
        low = np.concatenate([np.zeros(len(firsts)), np.full(agents, -np.inf), least]) / unit
        high = np.concatenate([lengths, np.full(agents, np.inf), most]) / unit
        costs, targets = (
            np.append(slopes[firsts], np.zeros(agents + count)),
            np.append(self._low / unit, np.zeros(count)),
        )
        found = least_cost(costs, matrix, targets, low, high) if self._is_feasible else None
        if found is None:
            self._is_feasible, found = False, _least_breach(matrix, targets, low, high, len(rows))
        amounts, duals = found or (np.zeros_like(costs), np.zeros_like(targets))  # zeros will fail the certificate
        duals = np.where(np.abs(duals[agents:]) > 1e-12, duals[agents:], 0.0) * self._scale / norms
        prices = np.zeros(len(sums.names))
        prices[rows] = duals[1:]
        shares = amounts[len(firsts) : len(firsts) + agents] * unit
        for bound in (self._low, self._high):
            shares = np.where(np.abs(shares - bound) <= _AT_BOUND * unit, bound, shares)
        return np.clip(shares, self._low, self._reach), float(duals[0]), prices

    def _rough_segments(self, shares: Floats, faced: Floats) -> Mask:
        """Returns the curved segments that contain an agent's share, or its best share at its price."""
        owners, starts, ends = self._segments
        first, last = self._slopes(owners, starts), self._slopes(owners, ends)
        shortest = _SHORT * self._unit
        holds_share = (starts - shortest <= shares[owners]) & (shares[owners] <= ends + shortest)
        holds_price = ~(faced[owners] < first) & ~(faced[owners] > last)
        is_straight = last - first <= _STRAIGHT * self._scale
        return (holds_share | holds_price) & ~is_straight & (ends - starts > shortest)

    def _is_unique(self, shares: Floats, faced: Floats, price: float, prices: Floats) -> bool:
        """Returns whether the binding sums determine the share of every agent that could move at no cost."""
        everyone, step = np.arange(len(shares)), 1e-3 * np.minimum(self._high - self._low, self._unit)
        is_indifferent = np.zeros(len(shares), dtype=np.bool_)
        for beside in (shares - step, shares + step):
            is_level = np.abs(self._slopes(everyone, beside) - faced) <= _TIE * self._scale
            is_indifferent |= is_level & (self._low < beside) & (beside < self._reach)
        met = self._weights[(prices != 0) | (self._sums.low == self._sums.high)]
        met = np.vstack([np.full(len(shares), float(self._is_exact or price != 0)), met])[:, is_indifferent]
        return (
            not met.size or not np.isfinite(met).all() or np.linalg.matrix_rank(met, rtol=1e-9).item() == met.shape[1]
        )


def _least_breach(matrix: Any, targets: Floats, low: Floats, high: Floats, rows: int) -> tuple[Floats, Floats] | None:
    """Minimises the total breach. Each of the last `rows` rows gets two slack variables, which bear the only cost."""
    misses = sparse.eye_array(len(targets), rows, k=rows - len(targets))
    return least_cost(
        np.append(np.zeros_like(low), np.ones(2 * rows)),
        sparse.hstack([matrix, misses, -misses]),
        targets,
        np.append(low, np.zeros(2 * rows)),
        np.append(high, np.full(2 * rows, np.inf)),
    )
