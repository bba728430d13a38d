"""The central optimum, and how it moves as agents come and go."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from apportion.formulas.arrays import Floats, Mask

from .certificate import UNPROVEN, Certificate, worst_of


@dataclass(frozen=True)
class Optimum:
    """The best allocation among the agents that are present at one moment."""

    allocation: Floats  # a row for every agent of the scenario, with zeros for the absent
    objective: float
    prices: Floats  # of each resource, of each server, or of each pair of them
    unique: bool = True
    certificate: Certificate = UNPROVEN  # the default, for an optimum that has not been checked
    sum_prices: Floats = field(default_factory=lambda: np.zeros(0))  # of any limits on weighted sums


class Phase(NamedTuple):
    """An interval in which the same agents are present: from `start` until just before `end`."""

    start: float
    end: float
    present: Mask
    optimum: Optimum


class Absence(NamedTuple):
    """A time in which a fault kept an agent out of the run."""

    agent: int
    at: float
    back_at: float


Solver = Callable[[Mask], Optimum]
"""Takes a mask of the agents that are present, and returns their optimum."""


def remembering(solve: Solver) -> Solver:
    """Wraps a solver so that it solves each set of agents only once."""
    known: dict[bytes, Optimum] = {}

    def lookup(present: Mask) -> Optimum:
        key = np.packbits(present).tobytes()
        if key not in known:
            with np.errstate(all="ignore"):
                known[key] = solve(present)
        return known[key]

    return lookup


def find_phases(
    solve: Solver, join: Floats, leave: Floats, start: float, end: float, absences: Sequence[Absence] = ()
) -> list[Phase]:
    breaks = [edge for absence in absences for edge in (absence.at, absence.back_at)]
    edges = np.unique(np.clip(np.concatenate([[start, end], join, leave, breaks]), start, end)).tolist()
    phases = []
    for begin, until in itertools.pairwise(edges):
        present = (join <= begin) & (begin < leave)
        present[[absence.agent for absence in absences if absence.at <= begin < absence.back_at]] = False
        phases.append(Phase(begin, until, present, solve(present)))
    return phases


def certificate_of(phases: list[Phase]) -> Certificate:
    return worst_of(phase.optimum.certificate for phase in phases)


def mean_optimum(phases: list[Phase]) -> Optimum:
    """Each agent's mean while present, and the mean over time of the objective and the prices."""
    if len(phases) == 1:
        return phases[0].optimum
    lengths = [phase.end - phase.start for phase in phases]
    return Optimum(
        mean_while_present(phases, [phase.optimum.allocation for phase in phases]),
        float(np.average([phase.optimum.objective for phase in phases], weights=lengths)),
        np.average([phase.optimum.prices for phase in phases], weights=lengths, axis=0),
        all(phase.optimum.unique for phase in phases),
        certificate_of(phases),
        np.average([phase.optimum.sum_prices for phase in phases], weights=lengths, axis=0),
    )


def mean_while_present(phases: list[Phase], allocations: list[Floats]) -> Floats:
    stays = [((phase.end - phase.start) * phase.present)[:, None] for phase in phases]
    total = np.sum([stay * allocation for stay, allocation in zip(stays, allocations, strict=True)], axis=0)
    stay = np.sum(stays, axis=0)
    mean: Floats = total / np.where(stay > 0, stay, 1)
    return mean
