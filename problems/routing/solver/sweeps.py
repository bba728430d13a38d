"""Value iteration on a relaxation, in floating point.

Policy iteration needs dozens of steps to carry the relaxation's options through the states, and each step factorises a
large matrix. A sweep of value iteration costs far less. Its values are only a start for policy iteration, so rounding
here cannot make an answer wrong.
"""

from typing import NamedTuple

import numpy as np

from apportion.formulas.arrays import Floats, Indices

from .program import Program

_MOST_SWEEPS = 1500
_SWEEPS_PER_CHECK = 25
_SETTLED = 1e-4  # the relative distance between the bounds on the gain, below which picks seldom change


class Hidings(NamedTuple):
    """The options that admit a job to a full program, each with the outcomes of hiding one of its jobs."""

    options: Indices
    starts: Indices  # each option's first outcome
    targets: Indices
    job_times: Floats


class Estimate(NamedTuple):
    """The values and the choices that value iteration has reached so far."""

    values: Floats
    picks: Indices
    least_gain: float  # no values bring the relaxation's gain below this


def sweep(program: Program, hidings: Hidings, price: float, values: Floats, enough: float) -> Estimate:
    """Improves `values` until they settle, or show that the gain is above `enough`."""
    prizes = program.admits - price * program.job_times.astype(float)
    rewards, charges = -price * program.jobs.astype(float), price * hidings.job_times
    rates = np.where(program.is_dispatch, 0.0, program.float_rates)
    leaving = np.bincount(program.sources, rates)
    step = 0.95 / leaving.max()  # some chance of staying in every state keeps the values from oscillating
    events = np.repeat(np.arange(len(program.events)), program.counts)
    dispatches = _dispatches(program, events)
    for count in range(1, _MOST_SWEEPS + 1):
        held, values = values, values.copy()
        for sources, targets in dispatches:
            np.maximum.at(values, sources, values[targets])
        worth = program.worth(values, held) + prizes
        worth[hidings.options] = 1 + np.minimum.reduceat(values[hidings.targets] - charges, hidings.starts)
        best = np.full(len(program.events), -np.inf)
        np.maximum.at(best, events, worth)
        gains = rewards + np.bincount(program.sources, rates * best) - leaving * values
        stays = values == held  # the gain of a state that is passed through has no meaning
        values, gains = values + step * (gains - gains[0]), gains[stays]
        if count % _SWEEPS_PER_CHECK == 0 and (gains.min() > enough or np.ptp(gains) <= _SETTLED * enough):
            break
    return Estimate(values, program.best_picks(worth), float(gains.min()))


def _dispatches(program: Program, events: Indices) -> list[tuple[Indices, Indices]]:
    """The sources and targets of the dispatches, for 1, 2, 3, … jobs in the common buffer."""
    held = np.zeros(len(program.events), dtype=np.intp)
    held[program.dispatches] = list(map(program.jobs_held, program.dispatches.tolist()))
    options = (np.flatnonzero(held[events] == jobs) for jobs in range(1, held.max() + 1))
    return [(program.sources[events[each]], program.targets[each]) for each in options]
