"""Lists a network's states by their number of jobs, and builds the programs over them."""

import functools
from decimal import Decimal

import numpy as np

from apportion.formulas.arrays import Indices
from apportion.problems.routing.network import Event, Network, State

from .chain import Precision
from .program import Optimum, Option, Program
from .relaxation import Outcome, Relaxation
from .sweeps import Hidings, sweep

_HIDING_ROUNDS = 6  # the most times that the jobs to hide are chosen again; every choice gives a valid bound
# The limit for one state reduction; a relaxation may need a hundred of them, and the search can do without it.
_RELAXED_STEPS = 10**6
_SWEPT_STATES = 200  # with fewer, policy iteration alone is quicker
_LESSER_STATES = 10  # a closed network may list this many times the limit of states on the way to its own


class StateSpace:
    """Lists states in order of their number of jobs, so a program's states and events begin every larger program."""

    def __init__(self, network: Network, most_states: int, precision: Precision) -> None:
        self._network, self._most_states, self._precision = network, most_states, precision
        self._levels = [[network.empty]]  # the states with 0, 1, 2, … jobs
        self._totals = [1]  # the number of states with at most that many
        self._exhausted = False  # whether the next level would exceed the limit on states
        self._options = functools.cache(self._list_options)
        self.program = functools.lru_cache(maxsize=1)(self._build)

    def size(self, jobs: int) -> int | None:
        """Returns the number of states with at most that many jobs, or in a closed network with exactly that many.

        Returns None if that number is beyond the limit.
        """
        network, limit = self._network, self._most_states
        while len(self._levels) <= jobs and not self._exhausted:
            room = limit if network.closed else limit - self._totals[-1]
            level: set[State] = set()
            for state in self._levels[-1]:
                level.update(network.with_one_more(state))
                if len(level) > room:
                    break
            self._exhausted = len(level) > room or self._totals[-1] > _LESSER_STATES * limit
            if not self._exhausted:
                self._levels.append(sorted(level))
                self._totals.append(self._totals[-1] + len(level))
        if len(self._levels) <= jobs:
            return None
        return len(self._levels[jobs]) if network.closed else self._totals[jobs]

    def relaxed_optimum(
        self, jobs: int, price: Decimal, start: Optimum, enough: Decimal, *, hasty: bool
    ) -> Optimum | None:
        """The optimum of the relaxation at that many jobs. It stops lowering the gain once that is down to `enough`.

        If `hasty`, it also stops, and may give None, as soon as the gain seems to stay above that.
        """
        program, places, hidings = self._relaxed(jobs)
        values, picks = start.values, start.picks
        if self._precision.suits_floats and len(program.states) >= _SWEPT_STATES:
            flat = [outcome for outcomes in hidings for outcome in outcomes]
            counts = np.array([len(outcomes) for outcomes in hidings], dtype=np.intp)
            targets = np.array([program.position[to] for to, _ in flat], dtype=np.intp)
            table = Hidings(places, np.cumsum(counts) - counts, targets, np.array([float(time) for _, time in flat]))
            estimate = sweep(program, table, float(price), values.astype(float), float(enough))
            values, picks = np.array([Decimal(value) for value in estimate.values.tolist()]), estimate.picks
            if hasty and estimate.least_gain > enough:
                return None
        gain = Decimal("inf")
        for attempt in range(_HIDING_ROUNDS):
            known, before = dict(zip(program.states, values, strict=True)), program.targets.copy()
            for place, outcomes in zip(places, hidings, strict=True):
                _, target, job_time = min((known[to] - price * time, to, time) for to, time in outcomes)
                program.targets[place], program.job_times[place] = program.position[target], job_time
            if attempt and (program.targets == before).all():
                break
            optimum = program.optimise(program.jobs, price, picks)
            if optimum.gain <= enough or (hasty and optimum.gain >= gain - self._precision.tie):
                break
            picks, _, gain, values = optimum
        return optimum

    def _relaxed(self, jobs: int) -> tuple[Program, Indices, list[list[Outcome]]]:
        """Returns the relaxed program, the indices of its options that hide a job, and each one's possible outcomes."""
        options = {state: self._options(state) for level in self._levels[:jobs] for state in level}
        hidings: list[list[Outcome]] = []
        for state in self._levels[jobs]:
            options[state] = []
            for event, listed in self._options(state):
                if event.is_dispatch:
                    relaxed = listed
                elif event.stage is None:
                    hidings += self._relaxation.admissions(event)
                    relaxed = [Option(state, option.admits) for option in listed]
                else:
                    further = self._relaxation.further_outcomes(state, event)
                    relaxed = listed + [Option(target, False, job_time) for target, job_time in further]
                options[state].append((self._relaxation.at_fastest(state, event), relaxed))
        program = Program(options, self._precision._replace(most_steps=_RELAXED_STEPS))
        return program, program.admits.nonzero()[0][int(program.admits.sum()) - len(hidings) :], hidings

    @functools.cached_property
    def _relaxation(self) -> Relaxation:
        return Relaxation(self._network)

    def _build(self, jobs: int) -> Program:
        """Builds the program that admits at most that many jobs. `size(jobs)` must already have returned a number."""
        lesser = [] if self._network.closed else self._levels[:jobs]
        options = {state: self._options(state) for level in lesser for state in level}
        for state in self._levels[jobs]:
            options[state] = [
                (event, listed[:1] if event.stage is None else listed) for event, listed in self._options(state)
            ]
        return Program(options, self._precision)

    def _list_options(self, state: State) -> list[tuple[Event, list[Option]]]:
        """An arrival's first option is to turn the job away, and a dispatch's is to hold it."""
        return [
            (event, [Option(to, event.stage is None and choice > 0) for choice, to in event.outcomes.items()])
            for event in (*self._network.events(state), *filter(None, [self._network.dispatch(state)]))
        ]
