"""A routing policy in the form that is reported and run, and how it is mixed from deterministic policies."""

from collections import defaultdict
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from apportion.formulas.arrays import Indices
from apportion.problems.routing.network import State

from .chain import Chain
from .program import Program
from .reduction import Decimals, mean


class Decision(NamedTuple):
    """The chance of each choice when one role asks in one state."""

    state: State
    asker: str
    chances: dict[int, float]  # by choice
    probability: float  # the probability of the state, which is 0 if the policy always dispatches a job there


@dataclass(frozen=True)
class Policy:
    """What the controller decides in each state, with the throughput and the delay that follow."""

    decisions: list[Decision]  # for every state that it visits; a new job with no decision is turned away
    probabilities: dict[State, float]
    admitted: dict[str, float]  # each agent's throughput

    @property
    def throughput(self) -> float:
        return sum(self.admitted.values())

    @property
    def delay(self) -> float | None:
        """The mean delay by Little's law, or None if no job is admitted."""
        jobs = sum(sum(state) * probability for state, probability in self.probabilities.items())
        return jobs / self.throughput if self.throughput > 0 else None

    @property
    def randomised_states(self) -> int:
        return len({decision.state for decision in self.decisions if len(decision.chances) > 1})


class Deterministic(NamedTuple):
    """A policy that never randomises. It is also a policy of every larger program, with the same figures."""

    picks: Indices
    recurrent: Indices  # the states that it keeps visiting
    probabilities: Decimals  # the probabilities of those states
    throughput: Decimal
    jobs: Decimal  # the mean number in the network

    @classmethod
    def of(cls, program: Program, picks: Indices, chain: Chain) -> "Deterministic":
        states = chain.recurrent
        times = chain.probabilities()[states]
        throughput, jobs = mean(times, program.admissions(picks)[states]), mean(times, program.jobs[states])
        return cls(picks, states, times, throughput, jobs)

    def events(self, program: Program) -> Indices:
        """Returns the events that keep recurring under this policy."""
        return program.reached(program.extended(self.picks), int(self.recurrent[0]))


def mixture(program: Program, parts: list[tuple[Decimal, Deterministic]]) -> Policy:
    """The policy whose state and action frequencies are a weighted mean of the parts' (equations 4.12 to 4.15)."""
    times: dict[int, Decimal] = defaultdict(Decimal)
    frequencies: dict[int, dict[int, Decimal]] = defaultdict(lambda: defaultdict(Decimal))  # by event and pick
    for weight, part in parts:
        spent = dict(zip(part.recurrent.tolist(), part.probabilities * weight, strict=True))
        for state, time in spent.items():
            times[state] += time
        for event, frequency in _frequencies(program, part, spent).items():
            frequencies[event][int(part.picks[event])] += frequency
    for event, pick in _way_in(program, parts[0][1], {int(program.sources[event]) for event in frequencies}).items():
        frequencies[event][pick] = Decimal(0) if program.is_dispatch[event] else times[int(program.sources[event])]
    decisions = []
    admitted: dict[str, Decimal] = defaultdict(Decimal)
    for event, made in sorted(frequencies.items()):
        state, (asker, _, outcomes, *_) = int(program.sources[event]), program.events[event]
        for pick, frequency in made.items():
            if program.admits[program.starts[event] + pick]:
                admitted[asker] += frequency * program.rates[event]
        if program.counts[event] > 1:
            choices, total = list(outcomes), sum(made.values())
            chances = {choices[pick]: float(made[pick] / total) for pick in sorted(made) if made[pick]}
            chances = chances or {choices[next(iter(made))]: 1.0}
            decisions.append(Decision(program.states[state], asker, chances, float(times.get(state, 0))))
    probabilities = {program.states[state]: float(times[state]) for state in sorted(times)}
    return Policy(decisions, probabilities, {asker: float(rate) for asker, rate in admitted.items()})


def _frequencies(program: Program, policy: Deterministic, spent: dict[int, Decimal]) -> dict[int, Decimal]:
    """Returns a weight for each recurring event.

    For an ordinary event it is the time `spent` in the event's state. A dispatch takes no time, so its weight is the
    rate at which its state is entered.
    """
    events = policy.events(program)
    timed, dispatches = (events[program.is_dispatch[events] == wanted].tolist() for wanted in (False, True))
    frequencies = {event: spent[program.sources[event]] for event in timed}
    entering: dict[int, Decimal] = defaultdict(Decimal)

    def follow(event: int, rate: Decimal) -> None:
        if (target := program.targets[program.starts[event] + policy.picks[event]]) != program.sources[event]:
            entering[target] += rate

    for event in timed if dispatches else ():
        follow(event, frequencies[event] * program.rates[event])
    for event in sorted(dispatches, key=program.jobs_held, reverse=True):
        frequencies[event] = entering[program.sources[event]]
        follow(event, frequencies[event])
    return frequencies


def _way_in(program: Program, policy: Deterministic, visited: set[int]) -> dict[int, int]:
    """Returns the picks that lead from the empty network to the `visited` states.

    They are needed for a policy that never lets the network empty again.
    """
    picks, made = program.extended(policy.picks), {}
    in_effect = program.in_effect(picks)
    frontier, seen = [] if 0 in visited or program.jobs[0] else [0], visited | {0}
    while frontier:
        for event in np.flatnonzero(in_effect & (program.sources == frontier.pop())).tolist():
            made[event] = int(picks[event])
            if (target := int(program.targets[program.starts[event] + picks[event]])) not in seen:
                seen.add(target)
                frontier.append(target)
    return made
