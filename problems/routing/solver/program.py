"""A Markov decision process, and the policy iteration that finds its best mean reward (Howard).

This solves the linear program of Bovopoulos and Lazar (proposition 4.2) once its bound has been given a price. Each
event leaves some options, and a deterministic policy picks one for each. The launcher solves it. The control unit's
process is given the policy, and never loads this module.
"""

from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from apportion.formulas.arrays import Floats, Indices
from apportion.problems.routing.network import Event, State

from .chain import Chain, Precision, Transitions
from .reduction import Decimals, SolverError, zeros

_MOST_ITERATIONS = 1000
_MOST_ROUGH_ITERATIONS = 30
_ROUGH_TIE = 1e-11  # relative to the largest value
_GUARD_DIGITS = 8  # the last digits of a value, which rounding may have spoilt


class Option(NamedTuple):
    """One choice at an event: the state that it leads to, and what it earns and costs."""

    target: State
    admits: bool = False
    job_time: Decimal = Decimal(0)  # charged at once, beyond the time that jobs spend in each state


class Optimum(NamedTuple):
    """The best choices, with their mean reward `gain` and each state's relative value."""

    picks: Indices  # for each event, a position among its options
    chain: Chain
    gain: Decimal  # the mean reward
    values: Decimals  # of each state, relative to one of them


class Program:
    """Some policy must lead from each state to each other."""

    def __init__(self, options: dict[State, list[tuple[Event, list[Option]]]], precision: Precision) -> None:
        self.states, self.precision = list(options), precision
        self.position = {state: row for row, state in enumerate(self.states)}
        self.jobs = np.array([Decimal(sum(state)) for state in self.states])
        self.events = [event for each in options.values() for event, _ in each]
        self.sources = np.repeat(np.arange(len(options)), [len(each) for each in options.values()])
        self.float_rates = np.array([event.rate for event in self.events])
        exact = {rate: Decimal(rate) for rate in set(self.float_rates.tolist())}
        self.rates = np.array([exact[event.rate] for event in self.events])
        listed = [listed for each in options.values() for _, listed in each]
        self.counts = np.array([len(each) for each in listed])
        self.starts = np.cumsum(self.counts) - self.counts  # each event's first option
        flat = [option for each in listed for option in each]
        self.targets = np.array([self.position[option.target] for option in flat])
        self.admits = np.array([option.admits for option in flat])
        self.job_times = np.array([option.job_time for option in flat])

    def optimise(self, costs: Decimals, price: Decimal, picks: Indices) -> Optimum:
        """The most mean reward, starting from `picks`.

        The reward is 1 for each job admitted, less `price` times each option's job time and each state's cost.
        """
        prizes = self.admits.astype(int).astype(object) - self.job_times * price
        paying, state_rewards = prizes != 0, costs * -price
        ties = self.precision.tie / self.rates
        picks, chain = self.chain(self.extended(picks), np.zeros(0, dtype=np.intp))
        if self.precision.suits_floats:
            picks, chain = self._improve_roughly(state_rewards.astype(float), prizes.astype(float), picks, chain)
        for _ in range(_MOST_ITERATIONS):
            taken, rewards = self.starts + picks, state_rewards.copy()
            paid = np.flatnonzero(paying[taken])
            np.add.at(rewards, self.sources[paid], self.rates[paid] * prizes[taken[paid]])
            gain, values = chain.values(rewards)
            worth = values[self.targets]
            worth[paying] += prizes[paying]
            rounding = np.abs(values).max().scaleb(_GUARD_DIGITS - self.precision.context.prec)
            better, best = picks.copy(), worth[taken] + ties + rounding
            for pick in range(self.counts.max()):
                events = np.flatnonzero((self.counts > pick) & (picks != pick))
                events = events[worth[self.starts[events] + pick] > best[events]]
                better[events], best[events] = pick, worth[self.starts[events] + pick]
            if (better == picks).all():
                return Optimum(picks, chain, gain, values)
            picks, chain = self.chain(better, self.sources[better != picks])
        raise SolverError(f"policy iteration did not settle in {_MOST_ITERATIONS:,} steps")

    def best_picks(self, worth: Floats) -> Indices:
        """For each event, the first of its options with the most worth."""
        is_best = worth == np.repeat(np.maximum.reduceat(worth, self.starts), self.counts)
        firsts = np.minimum.reduceat(np.where(is_best, np.arange(len(worth)), len(worth)), self.starts)
        picks: Indices = firsts - self.starts
        return picks

    def extended(self, picks: Indices) -> Indices:
        """A smaller program's policy, with the first option in each further state."""
        return np.pad(picks, (0, len(self.events) - len(picks)))

    def chain(self, picks: Indices, preferred: Indices) -> tuple[Indices, Chain]:
        """The policy and its chain. If it has several recurrent classes, it is changed so that all lead to one.

        That is one with a `preferred` state if there is any, as a class in which a pick was improved has more gain.
        """
        targets = self.targets[self.starts + picks]
        graph = self._graph(self.sources, targets)
        _, labels = csgraph.connected_components(graph, connection="strong")
        recurrent = ~np.isin(labels, labels[self.sources[labels[self.sources] != labels[targets]]])
        origin = int(np.append(preferred[recurrent[preferred]], np.flatnonzero(recurrent))[0])
        if (labels[recurrent] != labels[origin]).any():
            picks = self._leading_to(origin, picks, graph)
            targets = self.targets[self.starts + picks]
        moves = targets != self.sources
        transitions = Transitions(self.sources[moves], targets[moves], self.rates[moves], self.float_rates[moves])
        return picks, Chain(len(self.states), transitions, np.flatnonzero(labels == labels[origin]), self.precision)

    def admissions(self, picks: Indices) -> Decimals:
        """The rate at which jobs are admitted in each state."""
        rates, admitting = zeros(len(self.states)), self.admits[self.starts + picks]
        np.add.at(rates, self.sources[admitting], self.rates[admitting])
        return rates

    def _improve_roughly(
        self, state_rewards: Floats, prizes: Floats, picks: Indices, chain: Chain
    ) -> tuple[Indices, Chain]:
        """Policy iteration in floating point, which is far quicker. Decimals then check and finish its work."""
        for _ in range(_MOST_ROUGH_ITERATIONS):
            taken = self.starts + picks
            values = chain.rough_values(state_rewards + np.bincount(self.sources, self.float_rates * prizes[taken]))
            if values is None:
                break
            worth = values[self.targets] + prizes
            best = self.best_picks(worth)
            improved = worth[self.starts + best] - worth[taken] > _ROUGH_TIE * (1 + np.abs(values).max())
            if not improved.any():
                break
            picks, chain = self.chain(np.where(improved, best, picks), self.sources[improved])
        return picks, chain

    def _leading_to(self, origin: int, picks: Indices, graph: Any) -> Indices:
        """Each state that never reaches `origin` takes the first step of a shortest path to it."""
        stranded = np.ones(len(self.states), dtype=bool)
        stranded[csgraph.breadth_first_order(graph.T, origin, return_predecessors=False)] = False
        events = np.repeat(np.arange(len(self.events)), self.counts)
        sources = self.sources[events]
        _, steps = csgraph.breadth_first_order(self._graph(self.targets, sources), origin)
        options = np.flatnonzero(stranded[sources] & (self.targets == steps[sources]))
        picks = picks.copy()
        picks[events[options]] = options - self.starts[events[options]]
        return picks

    def _graph(self, sources: Indices, targets: Indices) -> Any:
        return sparse.csr_array((np.ones(len(sources)), (sources, targets)), shape=(len(self.states),) * 2)
