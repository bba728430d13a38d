"""A Markov decision process, and the policy iteration that finds its best mean reward (Howard).

This solves the linear program of Bovopoulos and Lazar (proposition 4.2) once its bound has been replaced by a price.
Each event has some options, and a deterministic policy "picks" one option for each event. The launcher solves the
program. The control unit's process is given the policy, and never loads this module.

A dispatch takes no time, so a policy that picks one passes through that state and "lands" in another. In the policy's
chain, each transition leads straight to the state where it lands. A state that is passed through keeps its own outgoing
transitions, although no transition leads into it. They give it the value of keeping the job in the buffer, and the
dispatch is compared with that value.
"""

from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from apportion.formulas.arrays import Floats, Indices, Mask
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
    values: Decimals  # each state's value, relative to that of one state


class Program:
    """A Markov decision process over a list of states. Each state must be reachable from every other by some policy."""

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
        self.is_dispatch = np.array([event.is_dispatch for event in self.events])
        self.dispatches = np.flatnonzero(self.is_dispatch)

    def optimise(self, costs: Decimals, price: Decimal, picks: Indices) -> Optimum:
        """Finds the policy with the highest mean reward, starting from `picks`.

        The reward is 1 for each job admitted, minus `price` times each option's job time and each state's cost.
        """
        prizes = self.admits.astype(int).astype(object) - self.job_times * price
        paying, state_rewards = prizes != 0, costs * -price
        ties = self.precision.tie / self.rates
        ties[self.dispatches] = ties.min()  # any event may cause a dispatch
        picks, chain = self.chain(self.extended(picks), np.zeros(0, dtype=np.intp))
        if self.precision.suits_floats:
            picks, chain = self._improve_roughly(state_rewards.astype(float), prizes.astype(float), picks, chain)
        for _ in range(_MOST_ITERATIONS):
            taken, rewards = self.starts + picks, state_rewards.copy()
            paid = np.flatnonzero(paying[taken])
            np.add.at(rewards, self.sources[paid], self.rates[paid] * prizes[taken[paid]])
            gain, held = chain.values(rewards)
            values = held[self.landings(picks)]
            worth = self.worth(values, held)
            worth[paying] += prizes[paying]
            rounding = np.abs(values).max().scaleb(_GUARD_DIGITS - self.precision.context.prec)
            better, best = picks.copy(), worth[taken] + ties + rounding
            for pick in range(self.counts.max()):
                events = np.flatnonzero((self.counts > pick) & (picks != pick))
                events = events[worth[self.starts[events] + pick] > best[events]]
                better[events], best[events] = pick, worth[self.starts[events] + pick]
            if (better == picks).all():
                return Optimum(picks, chain, gain, values)
            picks, chain = self.chain(better, np.flatnonzero(better != picks))
        raise SolverError(f"policy iteration did not settle in {_MOST_ITERATIONS:,} steps")

    def worth(self, values: NDArray[Any], held: NDArray[Any]) -> NDArray[Any]:
        """Returns the value of each option's target. `held` has each state's value if no job is dispatched from it."""
        worth: NDArray[Any] = values[self.targets]
        worth[self.starts[self.dispatches]] = held[self.sources[self.dispatches]]
        return worth

    def jobs_held(self, dispatch: int) -> int:
        """Returns the number of jobs in the common buffer, in the state of this dispatch event."""
        return self.states[int(self.sources[dispatch])][self.events[dispatch].stage or 0]

    def landings(self, picks: Indices) -> Indices:
        """For each state, the one in which the policy's dispatches end."""
        landings = np.arange(len(self.states))
        landings[self.sources[self.dispatches]] = self.targets[self.starts[self.dispatches] + picks[self.dispatches]]
        while (landings[landings] != landings).any():
            landings = landings[landings]
        return landings

    def in_effect(self, picks: Indices) -> Mask:
        """Returns which events can happen under the policy.

        In a state that it passes through, only the dispatch can.
        """
        in_effect: Mask = self.is_dispatch | (self.landings(picks)[self.sources] == self.sources)
        return in_effect

    def reached(self, picks: Indices, start: int) -> Indices:
        """Returns the events that can occur under the policy, starting from the state `start`."""
        in_effect = self.in_effect(picks)
        states = csgraph.breadth_first_order(self._moves(picks, in_effect), start, return_predecessors=False)
        return np.flatnonzero(in_effect & np.isin(self.sources, states))

    def best_picks(self, worth: Floats) -> Indices:
        """For each event, the first of its options with the most worth."""
        is_best = worth == np.repeat(np.maximum.reduceat(worth, self.starts), self.counts)
        firsts = np.minimum.reduceat(np.where(is_best, np.arange(len(worth)), len(worth)), self.starts)
        picks: Indices = firsts - self.starts
        return picks

    def extended(self, picks: Indices) -> Indices:
        """Extends a smaller program's policy to this one, by picking the first option at each further event."""
        return np.pad(picks, (0, len(self.events) - len(picks)))

    def chain(self, picks: Indices, preferred: Indices) -> tuple[Indices, Chain]:
        """Returns the policy and its chain. A policy with several recurrent classes is changed so that all lead to one.

        A class with a `preferred` event is chosen if there is one, because a class in which a pick was improved has a
        higher gain.
        """
        in_effect = self.in_effect(picks)
        graph = self._moves(picks, in_effect)
        _, labels = csgraph.connected_components(graph, connection="strong")
        leaves = in_effect & (labels[self.sources] != labels[self.targets[self.starts + picks]])
        recurrent = ~np.isin(labels, labels[self.sources[leaves]])
        preferred = self.sources[preferred[in_effect[preferred]]]
        origin = int(np.append(preferred[recurrent[preferred]], np.flatnonzero(recurrent))[0])
        if (labels[recurrent] != labels[origin]).any():
            picks = self._leading_to(origin, picks, graph)
        landings = self.landings(picks)
        targets = landings[self.targets[self.starts + picks]]
        moves = targets != self.sources
        transitions = Transitions(self.sources[moves], targets[moves], self.rates[moves], self.float_rates[moves])
        visited = np.unique(landings[labels == labels[origin]])
        return picks, Chain(len(self.states), transitions, visited, self.precision)

    def admissions(self, picks: Indices) -> Decimals:
        """The rate at which jobs are admitted in each state."""
        rates, admitting = zeros(len(self.states)), self.admits[self.starts + picks]
        np.add.at(rates, self.sources[admitting], self.rates[admitting])
        return rates

    def _improve_roughly(
        self, state_rewards: Floats, prizes: Floats, picks: Indices, chain: Chain
    ) -> tuple[Indices, Chain]:
        """Runs policy iteration in floating point, which is far quicker. `optimise` then finishes it in decimals."""
        for _ in range(_MOST_ROUGH_ITERATIONS):
            taken = self.starts + picks
            values = chain.rough_values(state_rewards + np.bincount(self.sources, self.float_rates * prizes[taken]))
            if values is None:
                break
            worth = self.worth(values[self.landings(picks)], values) + prizes
            best = self.best_picks(worth)
            improved = worth[self.starts + best] - worth[taken] > _ROUGH_TIE * (1 + np.abs(values).max())
            if not improved.any():
                break
            picks, chain = self.chain(np.where(improved, best, picks), np.flatnonzero(improved))
        return picks, chain

    def _leading_to(self, origin: int, picks: Indices, graph: Any) -> Indices:
        """Changes the picks so that each state that never reached `origin` follows a shortest path to it."""
        stranded = np.ones(len(self.states), dtype=bool)
        stranded[csgraph.breadth_first_order(graph.T, origin, return_predecessors=False)] = False
        events = np.repeat(np.arange(len(self.events)), self.counts)
        sources = self.sources[events]
        _, steps = csgraph.breadth_first_order(self._graph(self.targets, sources), origin)
        options = np.flatnonzero(stranded[sources] & (self.targets == steps[sources]))
        # The next line restores a needed dispatch.
        picks = np.where(self.is_dispatch & stranded[self.sources], 0, picks)
        picks[events[options]] = options - self.starts[events[options]]
        return picks

    def _moves(self, picks: Indices, in_effect: Mask) -> Any:
        return self._graph(self.sources[in_effect], self.targets[self.starts + picks][in_effect])

    def _graph(self, sources: Indices, targets: Indices) -> Any:
        return sparse.csr_array((np.ones(len(sources)), (sources, targets)), shape=(len(self.states),) * 2)
