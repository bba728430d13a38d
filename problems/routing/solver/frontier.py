"""Meets a bound on delay or throughput by putting a price on the time that jobs spend in the network.

Plot each policy's throughput γ against its mean number of jobs N. The best lie on a concave frontier, whose corners
are deterministic, and the policy with the most γ − price·N is the corner at which the frontier's slope is `price`.
The search keeps a policy on each side of the bound, and takes the slope of the chord between them as the next price.
When no policy lies above the chord, the optimum is where the chord meets the bound.
"""

from decimal import Decimal
from typing import NamedTuple

import numpy as np

from .policy import Deterministic, Policy, mixture
from .program import Optimum, Program

_NEGLIGIBLE = Decimal("1e-10")  # relative. A policy does not randomise to gain less.


class Bound(NamedTuple):
    """The constraint of the problem: a greatest mean delay, or a least throughput."""

    on_delay: bool  # True for an upper bound on delay, and False for a lower bound on throughput
    given: Decimal
    eased: Decimal  # `given`, loosened by its rounding error, so that a bound that binds exactly is met

    def excess(self, policy: Deterministic, level: Decimal) -> Decimal:
        """Returns a number that is above 0 if the policy has more delay, or more throughput, than `level`."""
        return policy.jobs - level * policy.throughput if self.on_delay else policy.throughput - level


class Priced(NamedTuple):
    """The optimum of one program: the ends of a chord, the price, and the best policy at that price."""

    low: Deterministic
    high: Deterministic | None  # None if more jobs would bring no more throughput
    price: Decimal
    optimum: Optimum


class Frontier:
    """Finds the mix of deterministic policies that is best among those that meet the bound."""

    def __init__(self, program: Program, bound: Bound) -> None:
        self._program, self._bound = program, bound

    def search(self, known: list[Deterministic]) -> Priced:
        """Returns the chord on which the optimum lies.

        `known` must start with the policy that admits nothing. Adding the policies of smaller programs shortens the
        search.
        """
        program, tie = self._program, self._program.precision.tie
        low = max((each for each in known if not self._is_high(each)), key=lambda each: each.throughput)
        high = min(filter(self._is_high, known), key=lambda each: each.jobs, default=None)
        picks = known[-1].picks
        while True:
            if high and high.throughput <= low.throughput + tie and self._bound.on_delay:
                high = None
            if high and high.jobs <= low.jobs:
                low = known[0]
            price = (high.throughput - low.throughput) / (high.jobs - low.jobs) if high else Decimal(0)
            optimum = program.optimise(program.jobs, price, picks)
            picks, best = optimum.picks, Deterministic.of(program, optimum.picks, optimum.chain)
            if optimum.gain <= low.throughput - price * low.jobs + tie and (high or self._bound.on_delay):
                return Priced(low, high, price, optimum)
            if self._is_high(best):
                high = best
            elif high:
                low = best
            else:
                return Priced(best, None, price, optimum)

    def parts(self, low: Deterministic, high: Deterministic | None) -> list[tuple[Decimal, Deterministic]]:
        """Returns the policies to mix, each with the weight at which the mixture meets the bound."""
        if high is None:
            return [(Decimal(1), low)]
        bound = self._bound
        under, over = bound.excess(low, bound.given), bound.excess(high, bound.given)
        weight = Decimal(0) if under >= 0 else Decimal(1) if over <= 0 else under / (under - over)
        parts = [(1 - weight, low), (weight, high)]
        plain, mixed = [(Decimal(1), low if bound.on_delay else high)], self.objective(parts)
        if abs(self.objective(plain) - mixed) <= _NEGLIGIBLE * mixed:
            return plain
        return [part for part in parts if part[0]]

    def objective(self, parts: list[tuple[Decimal, Deterministic]]) -> Decimal:
        throughput = sum((weight * part.throughput for weight, part in parts), Decimal(0))
        return throughput if self._bound.on_delay else sum(weight * part.jobs for weight, part in parts) / throughput

    def policy(self, priced: Priced) -> Policy:
        """Returns the optimal policy, which randomises at one event at most.

        Every policy between the chord's ends lies on the chord. So bisection can find two of them that differ in one
        pick, and those two are mixed.
        """
        program, (low, high) = self._program, priced[:2]
        if len(self.parts(low, high)) > 1:
            assert high is not None
            # An end of the chord may pick badly in states that it never visits, but that the policies in between do
            # visit.
            first, last = priced.optimum.picks.copy(), priced.optimum.picks.copy()
            for picks, end in ((first, low), (last, high)):
                used = end.events(program)
                picks[used] = end.picks[used]
            while len(differing := np.flatnonzero(first != last)) > 1:
                picks, half = first.copy(), differing[: len(differing) // 2]
                picks[half] = last[half]
                between = Deterministic.of(program, *program.chain(picks, half[:0]))
                if self._is_high(between):
                    high, last = between, picks
                else:
                    low, first = between, picks
        return mixture(program, self.parts(low, high))

    def _is_high(self, policy: Deterministic) -> bool:
        return self._bound.excess(policy, self._bound.eased) > 0
