"""Solves the Markov chain of one policy, to more digits than a floating-point number has.

A choice at a fast server depends on a small difference between two values, and slow servers make those values large. So
values are decimals, with more digits the more the rates differ. A floating-point factorisation finds each correction,
and the residuals are computed in decimals (iterative refinement). If that does not converge, the chain is solved by
state reduction instead.
"""

import decimal
import functools
from collections.abc import Callable
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from apportion.formulas.arrays import Floats, Indices
from apportion.problems.routing.network import Network

from .reduction import Decimals, Reduction, zeros

_LEAST_PROGRESS = 100  # the factor by which two corrections must shrink the residual
_FLOAT_ORDERS = 3  # floating point is tried first if the rates span at most this many orders of magnitude


class Precision(NamedTuple):
    """The precision and the tolerances with which a network is solved. A reward is in jobs per unit of time."""

    context: decimal.Context
    slowest: Decimal  # the slowest rate
    tie: Decimal  # two rewards that differ by less are equal
    residual: Decimal  # the most by which a state's equation may be off
    suits_floats: bool  # whether the rates are so close that floating point gives a good first guess
    most_steps: int = 2 * 10**7  # the limit for one state reduction, which then takes some seconds

    @classmethod
    def of(cls, network: Network, cost_spread: Decimal = Decimal(1)) -> "Precision":
        """Chooses the precision for a network. `cost_spread` is the largest cost divided by the smallest."""
        rates = [
            rate * factor
            for node in network.nodes
            for rate in node.rates
            for factor in (1, node.stages * node.channels)
        ]
        rates += [] if network.closed else [stream.rate for stream in network.streams.values()]
        slowest = Decimal(min(rates))
        orders = (Decimal(max(rates)) / slowest).adjusted()
        context = decimal.Context(prec=57 + 5 * orders + cost_spread.adjusted())
        tie, residual = slowest.scaleb(-26 - 2 * orders), slowest.scaleb(-32 - 3 * orders)
        return cls(context, slowest, tie, residual, orders + cost_spread.adjusted() <= _FLOAT_ORDERS)


class Transitions(NamedTuple):
    """The transitions of a chain. No transition leads from a state to itself."""

    sources: Indices
    targets: Indices
    rates: Decimals
    float_rates: Any


class Chain:
    """A chain with one recurrent class: one set of states that it ends up in, and then keeps visiting."""

    def __init__(self, size: int, transitions: Transitions, recurrent: Indices, precision: Precision) -> None:
        self.recurrent, self._size, self._transitions, self._precision = recurrent, size, transitions, precision
        self._origin = origin = int(recurrent[0])
        sources, targets, _, rates = transitions
        slowest = float(precision.slowest)
        leaving = np.bincount(sources, rates, size)
        # Each state's equation is scaled by its mean holding time. The origin's value is fixed at 0, so its column is
        # used for the gain.
        self._stays = slowest / np.maximum(leaving, slowest)
        states = np.arange(size)
        rows, columns = np.append(sources, states), np.append(targets, states)
        entries = np.append(-rates, leaving) / slowest * self._stays[rows]
        kept = columns != origin
        places = np.append(rows[kept], states), np.append(columns[kept], np.full(size, origin))
        matrix = sparse.csc_array((np.append(entries[kept], self._stays), places), shape=(size, size))
        try:
            self._factors: Any = linalg.splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01)
        except RuntimeError:  # rounding has made it singular
            self._factors = None

    def values(self, rewards: Decimals) -> tuple[Decimal, Decimals]:
        """The gain g, which is the mean reward, and relative values h such that r + Qh = g in every state."""
        sources, targets, rates, _ = self._transitions
        slowest = self._precision.slowest

        def residual(unknowns: Decimals) -> Decimals:
            scaled = unknowns.copy()
            scaled[self._origin] = Decimal(0)
            off: Decimals = rewards - unknowns[self._origin]
            np.add.at(off, sources, relative_rates * (scaled[targets] - scaled[sources]))
            return off

        relative_rates = rates * (1 / slowest)
        found = self._refine(residual, lambda off: self._factors.solve(off * self._stays), self._precision.residual)
        if found is None:
            return self._reduction.values(rewards)
        gain, found[self._origin] = found[self._origin], Decimal(0)
        return gain, found * (1 / slowest)

    def rough_values(self, rewards: Floats) -> Floats | None:
        """The relative values in floating point, or None if that cannot hold them."""
        if self._factors is None:
            return None
        values: Floats = self._factors.solve(rewards / float(self._precision.slowest) * self._stays)
        values[self._origin] = 0
        return values if np.isfinite(values).all() else None

    def probabilities(self) -> Decimals:
        """Returns the long-run fraction of time that is spent in each state."""
        sources, targets, rates, _ = self._transitions
        slowest = self._precision.slowest

        def residual(unknowns: Decimals) -> Decimals:
            flows, off = relative_rates * unknowns[sources], zeros(self._size)
            np.add.at(off, targets, flows)
            np.subtract.at(off, sources, flows)
            off[self._origin] = 1 - unknowns.sum()
            return off

        relative_rates, tolerance = rates * (1 / slowest), self._precision.residual / slowest
        found = self._refine(residual, lambda off: self._factors.solve(off, "T") * self._stays, tolerance)
        if found is None:
            return self._reduction.probabilities
        probabilities = zeros(self._size)
        probabilities[self.recurrent] = np.maximum(found[self.recurrent], zeros(1))
        return probabilities

    def _refine(
        self, residual: Callable[[Decimals], Decimals], correct: Callable[[Any], Any], tolerance: Decimal
    ) -> Decimals | None:
        """Solves a linear system by iterative refinement. Returns None if the corrections do not converge."""
        unknowns = zeros(self._size)
        sizes: list[Decimal] = []
        while self._factors is not None:
            off = residual(unknowns)
            if (size := np.abs(off).max()) <= tolerance:
                return unknowns
            if len(sizes) > 2 and size * _LEAST_PROGRESS > sizes[-2]:
                break
            sizes.append(size)
            with decimal.localcontext(prec=15):  # a short decimal is much quicker to convert
                scaled = off * (1 / size)
            correction = correct(scaled.astype(float))
            if not np.isfinite(correction).all():
                break
            unknowns = unknowns + np.array(list(map(Decimal, correction.tolist()))) * size
        return None

    @functools.cached_property
    def _reduction(self) -> Reduction:
        sources, targets, rates, _ = self._transitions
        moves = list(zip(sources.tolist(), targets.tolist(), rates, strict=True))
        most_steps = self._precision.most_steps
        first = Reduction(self._size, moves, self._origin, most_steps)
        # Values relative to a rare state are differences of huge sums, so the likeliest state is the better origin.
        likeliest = int(first.probabilities.argmax())
        return first if likeliest == self._origin else Reduction(self._size, moves, likeliest, most_steps)
