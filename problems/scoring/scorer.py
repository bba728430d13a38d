"""A scorer has all the data of a problem. It computes the central optimum, and scores a run's recording against it."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple

import numpy as np

from apportion.formulas.arrays import Floats, Indices
from apportion.problems.algorithm import ProblemT
from apportion.problems.plan import Plan
from apportion.problems.spec import RunSpec

from .certificate import EXACT, Certificate
from .optimum import Absence, Phase
from .recording import Loss, Recording

MAX_LISTED = 10_000
"""Above this many agents, allocations are left to the CSV files."""

_MAX_TRACED = 100


class Sheet(NamedTuple):
    """A table that is saved as a CSV file."""

    header: Sequence[str]
    rows: Iterable[Sequence[Any]]


@dataclass(kw_only=True)
class Solution:
    """The central optimum of a problem, as `apportion solve` prints and saves it."""

    optimum: Floats
    objective: float
    certificate: Certificate
    figures: dict[str, Any] = field(default_factory=dict)  # further keys for `solve --json`
    sheets: dict[str, Sheet] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


class Point(NamedTuple):
    """How far from the optimum a run was: the error, or where that is not defined the gap."""

    at: float
    distance: float  # at that moment
    promised: float  # the score if the run had ended then. For queues it is a less noisy mean over the second half.


class Discrepancy(NamedTuple):
    """The largest difference between what the agents took of a resource and what its server heard."""

    server: str
    resource: str
    at: int
    taken: float
    heard: float
    part: float  # the fraction of the rounds in which the two differed notably


@dataclass(kw_only=True)
class Score:
    """What a run reached, and how far that is from the optimum."""

    length: float  # the rounds or model time covered
    allocation: Floats
    optimum: Floats
    converged: bool | None  # None if only a bound on the optimum is known, and the run is not close to that
    distance: float | None
    trajectory: list[Point]
    overshoot: float | None  # the most by which a capacity was exceeded, as a fraction of it
    figures: dict[str, Any]  # keys of the summary
    sheets: dict[str, Sheet]  # by file name
    certificate: Certificate = EXACT  # of the optima used for scoring, if they may differ from the solution's
    discrepancy: Discrepancy | None = None
    shortcoming: str | None = None  # why it has not converged, where a longer run would not help


class Scorer(ABC, Generic[ProblemT]):
    """The base class of the scorers. Each kind of problem implements `solve` and `score`."""

    quantities: list[str]  # the columns of an allocation

    def __init__(self, spec: RunSpec[ProblemT]) -> None:
        self.spec, self._problem = spec, spec.problem
        self.holders = spec.problem.agents  # the rows of an allocation

    @abstractmethod
    def solve(self) -> Solution: ...

    @abstractmethod
    def score(self, plan: Plan, recording: Recording) -> Score | None:
        """None if the run ended before there was anything to score."""

    def score_so_far(self, plan: Plan, recording: Recording) -> Score | None:
        """Scores a run that is still going, in which some roles may have reported further than others."""
        return self.score(plan, recording)

    def amounts_taken(self, allocation: Floats) -> dict[str, float]:
        """What each holder got, as one number."""
        return dict(zip(self.holders, allocation.sum(axis=1).tolist(), strict=True))

    def holders_in(self, phase: Phase) -> Indices | None:
        """The rows of an allocation that count in a phase. None for all."""
        return np.flatnonzero(phase.present)

    def losses(self, recording: Recording) -> dict[str, Loss]:
        """The roles that dropped out of the run and did not come back."""
        losses = {name: record.loss for name, record in recording.roles.items() if record.loss}
        for name, record in recording.roles.items():
            if record.is_down(sys.float_info.max):
                losses[name] = Loss(record.outages[-1].at, "crashed")
        return losses

    def absences(self, plan: Plan, recording: Recording) -> list[Absence]:
        return [
            Absence(agent, outage.at, outage.back_at)
            for name, record in recording.roles.items()
            for outage in record.outages
            for agent in plan.roles[name].agents.tolist()
        ]

    def departures(self, plan: Plan, recording: Recording) -> Floats:
        """When each agent left, as planned or not."""
        leave = self.spec.problem.leave.copy()
        for name, loss in self.losses(recording).items():
            agents = plan.roles[name].agents
            leave[agents] = np.minimum(leave[agents], loss.at)
        return leave

    def listed(self, allocation: Floats, only: Indices | None = None) -> dict[str, dict[str, float]] | None:
        if len(self.holders) > MAX_LISTED or np.isnan(allocation).all():
            return None
        rows = range(len(self.holders)) if only is None else only.tolist()
        return {self.holders[row]: dict(zip(self.quantities, allocation[row].tolist(), strict=True)) for row in rows}

    def lists_phases(self, phases: list[Phase]) -> bool:
        """Whether the summary gives the allocations of each phase."""
        return len(phases) > 1 and sum(int(phase.present.sum()) for phase in phases) <= MAX_LISTED

    def describe_phases(self, phases: list[Phase], extras: list[dict[str, Any]] | None = None) -> dict[str, Any]:
        """The key `phases`, if agents came or went. An `allocation` among the extras is a table of all agents."""
        if len(phases) == 1:
            return {}
        brief = not self.lists_phases(phases)
        described = []
        for phase, extra in zip(phases, extras or [{}] * len(phases), strict=True):
            entry: dict[str, Any] = {"start": phase.start, "end": phase.end, "agents": int(phase.present.sum())}
            entry |= extra | {"optimum": phase.optimum.allocation}
            for key in entry.keys() & {"allocation", "optimum"}:
                entry[key] = None if brief else self.listed(entry[key], self.holders_in(phase))
            described.append(entry)
        return {"phases": described}

    def traced(self) -> list[int]:
        """The agents whose values go into the time series: all of them, or an evenly spaced sample."""
        agents = len(self.holders)
        return [int(agent) for agent in np.linspace(0, agents - 1, min(agents, _MAX_TRACED)).round()]


def series_sheet(recording: Recording, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> Sheet:
    """`series.csv`. Each row begins with its round or time, and is given the bytes sent until then."""

    def with_bytes() -> Iterator[Sequence[Any]]:
        listed = list(rows)
        sent = recording.wire_bytes_until(np.array([row[0] for row in listed], dtype=np.float64))
        yield from ((*row, wire_bytes) for row, wire_bytes in zip(listed, sent, strict=True))

    return Sheet((*header, "wire_bytes"), with_bytes())


def gap_scale(objective: float, stake: float) -> float:
    """The scale that a verdict divides a gap by. `stake` is how much of the objective depends on the allocation.

    The scale is the size of the objective, kept between a tenth of the stake and the whole stake. Otherwise a large
    constant would make any gap look small, and terms that cancel would make any gap look large. It is never below
    10⁻⁹ of the objective.
    """
    return max(min(max(abs(objective), stake / 10), stake), 1e-9 * abs(objective))


def ratio(part: float, whole: float) -> float | None:
    return float(part / whole) if whole > 0 else None
