"""Grows the linear program one job at a time, until nothing improves (Bovopoulos and Lazar, proposition 4.2)."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .network import Network
from .routing_program import Policy, Program

_IMPROVEMENT = 1e-5  # relative. Ever rarer states can go on adding a little, at four times the cost for each job.
_ROUNDING = 1e-9


class Found(NamedTuple):
    policy: Policy | None  # None if no policy meets the bound
    objective: float
    jobs: int  # the most in the network
    states: int
    complete: bool  # or else it is the best so far, when the search met a limit
    last_gain: float = math.inf  # what the last job added, relative


class Search:
    def __init__(self, network: Network, most_states: int) -> None:
        self._network, self._most_states = network, most_states
        self._program = functools.lru_cache(maxsize=3)(self._build)

    def most_throughput(self, max_delay: float, first: int = 1) -> Found:
        """`first` is a number of jobs that the best policy is known to need."""
        return self._grow(lambda program: program.most_throughput(max_delay), lambda p: p.throughput, 1, first)

    def least_delay(self, min_throughput: float) -> Found:
        return self._grow(lambda program: program.least_delay(min_throughput), lambda p: p.delay or 0.0, -1, 1)

    def costs(self, spare_cost: float, penalties: list[float]) -> Iterator[Found]:
        """Of a closed network with 0, 1, 2, … spares, until the spares alone would cost more than the best.

        A unit operates while a server with a penalty serves it, and fails when that is done.
        """
        network = self._network
        places = np.array(
            [node.channels * (penalty > 0) for node, penalty in zip(network.nodes, penalties, strict=True)]
        )
        best = np.inf
        for spares in itertools.count():
            units = int(places.sum()) + spares
            # With more units a server could be full, and a failed unit that is blocked would count as operating.
            program = self._program(units) if units <= min(node.slots for node in network.nodes) else None
            if program is None:
                return
            jobs = np.add.reduceat(program.states, [span.start for span in network.spans], axis=1)
            idle = np.maximum(places - jobs, 0) @ np.array(penalties)
            policy = program.least_cost(idle)
            assert policy is not None
            cost = spare_cost * spares + float(idle @ [policy.probabilities.get(state, 0) for state in program.states])
            best = min(best, cost)
            proven = spare_cost * (spares + 1) >= best
            yield Found(policy, cost, units, len(program.states), proven)
            if proven:
                return

    def _grow(
        self, solve: Callable[[Program], Policy | None], measure: Callable[[Policy], float], sign: int, first: int
    ) -> Found:
        """A step that admits nothing, or cannot meet the bound, is no reason to stop."""
        best = Found(None, 0.0, 0, 0, complete=False)
        for jobs in range(first, sum(node.slots for node in self._network.nodes) + 1):
            if (program := self._program(jobs)) is None:
                return best
            policy = solve(program)
            if policy is None or policy.throughput <= 0:
                continue
            gain = sign * (measure(policy) / best.objective - 1) if best.policy else math.inf
            if gain > _ROUNDING:
                best = Found(policy, measure(policy), jobs, len(program.states), False, gain)
            if gain <= _IMPROVEMENT:
                break
        return best._replace(complete=True)

    def _build(self, jobs: int) -> Program | None:
        events = self._network.explore(jobs, self._most_states)
        return None if events is None else Program(events)
