"""Solves programs with more and more jobs, until a bound on all policies shows that more jobs would not help."""

import decimal
import itertools
import math
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from apportion.problems.routing.network import Network, State

from .chain import Precision
from .frontier import Bound, Frontier, Priced
from .policy import Deterministic, Policy, mixture
from .program import Program
from .reduction import SolverError
from .space import StateSpace

_GAP = Decimal("1e-7")  # the search ends when no policy can be better by more than this, relatively
# The gap allowed to the rates' own bound once more jobs stop helping; the certificate accepts it.
_STALLED_GAP = Decimal("9e-7")
_EASING = Decimal("1e-13")  # a bound may be missed by this much, relatively, which covers its rounding error
_GROWTH = 1.5  # each program has at least this many times the states of the last, if there is room
_LEAP = 5  # the whole network needs no relaxation, so it is solved next if it has at most this many times the states
_COSTLY_STATES = 1000  # from this many states on, a relaxation takes seconds if the rates differ widely
_NO_PICKS = np.zeros(0, dtype=np.intp)


class Proof(NamedTuple):
    """A solution of the dual program, from which a bound on all policies can be worked out."""

    price: Decimal  # the price of a unit of job time, or in a closed network of a unit of cost
    values: dict[State, Decimal]  # the relative value of each state
    digits: int  # the precision that the arithmetic needs


class Found(NamedTuple):
    """The best policy that a search found, with the evidence that none is better."""

    policy: Policy | None  # None if none was found that meets the bound
    objective: float  # if there is no policy, this is the most throughput that was found
    jobs: int  # the most jobs that the policy has in the network
    states: int  # the number of states with at most that many jobs, or in a closed network with exactly that many
    complete: bool  # False if the search stopped at a limit, so that this is only the best so far
    proof: Proof | None = None  # None if the rates alone give the bound


class Search:
    """Finds the best policy of one network for a goal."""

    def __init__(self, network: Network, most_states: int, least_delay: float, most_flow: float) -> None:
        """No policy has less delay than `least_delay`, or more throughput than `most_flow`."""
        self._network, self._most_states = network, most_states
        self._least_delay, self._most_flow = Decimal(least_delay), Decimal(most_flow)
        self._precision = Precision.of(network)
        self._space = StateSpace(network, most_states, self._precision)
        # These are kept between calls, so the search for another bound resumes where the last one ended.
        self._jobs = 1
        self._known: list[Deterministic] = []
        self._relaxing = True  # until a costly relaxation gives a far weaker bound than the rates do

    def most_throughput(self, max_delay: float) -> Found:
        with decimal.localcontext(self._precision.context):
            given = Decimal(max_delay)
            return self._grow(Bound(True, given, max(given, self._least_delay) * (1 + _EASING)))

    def least_delay(self, min_throughput: float) -> Found:
        with decimal.localcontext(self._precision.context):
            given = Decimal(min_throughput)
            return self._grow(Bound(False, given, given * (1 - _EASING)))

    def costs(self, spare_cost: float, penalties: list[float]) -> list[Found]:
        """Returns the best policy of a closed network for each of 0, 1, 2, … spares.

        It stops when the spares alone would cost more than the best total so far. A unit operates while a server with a
        penalty serves it, and fails when that service ends.
        """
        network, found = self._network, []
        least_penalty = Decimal(min(filter(None, penalties)))
        precision = Precision.of(network, Decimal(max(penalties)) / least_penalty)
        space = StateSpace(network, self._most_states, precision)
        places = np.array([node.channels * (cost > 0) for node, cost in zip(network.nodes, penalties, strict=True)])
        best = math.inf
        with decimal.localcontext(precision.context):
            price = precision.slowest / least_penalty  # converts a cost to the scale of a reward
            for spares, units in enumerate(itertools.count(int(places.sum()))):
                # With more units a server could be full, and a failed unit that is blocked would count as operating.
                if units > min(node.slots for node in network.nodes) or not space.size(units):
                    break
                program = space.program(units)
                jobs = np.add.reduceat(program.states, [span.start for span in network.spans], axis=1)
                idle = np.maximum(places - jobs, 0).astype(object) @ np.array([Decimal(cost) for cost in penalties])
                picks, chain, gain, values = program.optimise(idle, price, _NO_PICKS)
                policy = mixture(program, [(Decimal(1), Deterministic.of(program, picks, chain))])
                cost = spare_cost * spares - float(gain / price)
                best = min(best, cost)
                proof = Proof(price, dict(zip(program.states, values, strict=True)), precision.context.prec)
                found.append(Found(policy, cost, units, len(program.states), spare_cost * (spares + 1) >= best, proof))
                if found[-1].complete:
                    break
        return found

    def _grow(self, bound: Bound) -> Found:
        if not self._space.size(self._jobs):
            return Found(None, 0.0, 0, 0, complete=False)
        before = Decimal(0)
        while True:
            program, following = self._space.program(self._jobs), self._following()
            self._known = self._known or [
                Deterministic.of(program, *program.chain(program.extended(_NO_PICKS), _NO_PICKS))
            ]
            frontier = Frontier(program, bound)
            priced = frontier.search(self._known)
            self._known = [self._known[0], priced.low, *filter(None, [priced.high])]
            if bound.on_delay or priced.high:
                parts = frontier.parts(priced.low, priced.high)
                objective = frontier.objective(parts)
                # The relaxation is slow, so it is solved only when there is a sign that more jobs would not help.
                has_room = all(program.jobs[part.recurrent[-1]] < self._jobs for _, part in parts)
                promising = has_room or not following or abs(objective - before) <= _GAP * objective
                relax = promising and following != self._network.slots
                proven, proof = self._prove(program, bound, priced, objective, relax=relax)
                if proven or not following:
                    return self._found(frontier.policy(priced), bound, proven, proof)
                before = objective
            elif not following:
                return Found(None, float(priced.low.throughput), 0, 0, complete=self._jobs == self._network.slots)
            self._jobs = following

    def _following(self) -> int | None:
        """Returns the number of jobs for the next program.

        Returns None if the current program covers the whole network, or is the largest within the limit on states.
        """
        jobs, states = self._jobs, self._space.size(self._jobs) or 0
        leaps = self._network.states <= min(_LEAP * states, self._most_states)
        while jobs < self._network.slots and (size := self._space.size(jobs + 1)):
            jobs += 1
            if size >= _GROWTH * states and not leaps:
                break
        return jobs if jobs > self._jobs else None

    def _prove(
        self, program: Program, bound: Bound, priced: Priced, objective: Decimal, *, relax: bool
    ) -> tuple[bool, Proof | None]:
        """Whether no policy of the whole network is better by more than the gap, and the evidence."""
        price, optimum = priced.price, priced.optimum
        gap = _STALLED_GAP if relax else _GAP
        # A policy that met the bound and were better by the gap would have more throughput − price·jobs than `enough`.
        if bound.on_delay:
            enough = objective * (1 + _GAP) * (1 - price * bound.given) if objective else self._precision.tie
            proven = objective * (1 + gap) >= self._most_flow
        else:
            enough = bound.given * (1 - price * objective * (1 - _GAP))
            proven = objective * (1 - gap) <= self._least_delay
        if self._jobs < self._network.slots:
            if proven or not (relax and self._relaxing):
                return proven, None
            # The last program's bound is wanted even if it is weak, as it says how much may be missing.
            try:
                relaxed = self._space.relaxed_optimum(self._jobs, price, optimum, enough, hasty=bool(self._following()))
            except SolverError:  # the policy stands, with the weaker bound that the rates give
                relaxed = None
            if relaxed is None:
                return False, None
            optimum = relaxed
            if len(program.states) >= _COSTLY_STATES and not self._precision.suits_floats:
                self._relaxing = optimum.gain <= 2 * self._most_flow
        proof = Proof(price, dict(zip(program.states, optimum.values, strict=True)), self._precision.context.prec)
        return proven or optimum.gain <= enough or self._jobs == self._network.slots, proof

    def _found(self, policy: Policy, bound: Bound, complete: bool, proof: Proof | None) -> Found:
        if not policy.admitted:
            return Found(None, 0.0, 0, 1, complete, proof)
        jobs = max(map(sum, policy.probabilities))
        objective = policy.throughput if bound.on_delay else policy.delay or 0.0
        return Found(policy, objective, jobs, self._space.size(jobs) or 0, complete, proof)
