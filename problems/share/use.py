"""Compares how much of each resource the agents really took in each round with the total that its server heard.

The two are equal in a healthy run. They differ when demands are lost or late, when a server is down, and while a server
still counts the last demand of an agent that has crashed. Every verdict is based on what the agents took.
"""

from bisect import bisect_left
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from apportion.formulas.arrays import Floats, Indices, Mask
from apportion.problems.plan import Plan
from apportion.problems.scoring.recording import Recording, RoleRecord
from apportion.problems.scoring.scorer import Discrepancy, Sheet
from apportion.problems.share.algorithms.base import RoundAlgorithm
from apportion.problems.spec import RunSpec
from apportion.protocol.roles.rounds import SERVERS_TURN
from apportion.protocol.roles.trace import TOTALS, read_trace

from .model import ShareProblem
from .role_clocks import RoleClocks
from .tree import TOP

_ROUNDING = 1e-9  # as a fraction of a capacity; the agents and a server add the same numbers in different orders
_LAST_DIGITS = 1e-12  # as a fraction of a limit; a smaller excess is a rounding error
_NOTABLE = 0.01  # as a fraction of a capacity; a larger difference between taken and heard is reported


def sampled_rounds(problem: ShareProblem, plan: Plan, recording: Recording) -> Indices:
    """Returns the rounds in which the top servers reported a sample.

    If no top server runs, or one of them has been down, the samples of all roles are used.
    """
    hubs = [recording.roles[server] for server in problem.servers if server in plan.roles]
    witnesses = recording.roles.values() if not hubs or any(hub.outages for hub in hubs) else hubs
    return np.array(sorted({at for record in witnesses for at, _ in record.samples}), dtype=np.intp)


class Use:
    """The use beneath each server that has a limit or a capacity."""

    def __init__(self, spec: RunSpec[ShareProblem], plan: Plan, recording: Recording, sampled: Indices) -> None:
        """`sampled` lists the rounds of the time series. The rounds between count too, except in a very long run."""
        assert isinstance(spec.algorithm, RoundAlgorithm)
        self._problem, clock, is_metered = spec.problem, spec.conditions.clock, spec.algorithm.is_metered
        clocks = RoleClocks(plan, recording, clock.speed if clock.has_deadlines and not is_metered else None)
        # Leases expire once a server has finished, so an unmetered run ends when its fastest clock reaches the end.
        ends_at = np.inf if is_metered else clocks.first_turns(sampled)[-1]
        self.taken, meters = (
            Taken(spec.problem, plan, recording, clocks, ends_at),
            recording.roles if is_metered else {},
        )
        self.servers = {
            server.name: ServerUse(spec.problem, position, meters.get(server.name), self.taken, sampled)
            for position, server in enumerate(spec.problem.tree.servers)
            if server.bounded
        }

    def figures(self, *, mean: bool) -> dict[str, Any]:
        """Returns the value of `servers` in a summary. `used` is the run's mean if `mean`, or else the last round's."""
        tree, figures = self._problem.tree, {}
        for position, server in enumerate(tree.servers):
            own = self.servers.get(server.name)
            columns = own.figures(mean=mean) | {"fullest": own.fullest.tolist()} if own else {"capacity": []}
            names = own.resources if own else []
            described: dict[str, Any] = {key: dict(zip(names, each, strict=True)) for key, each in columns.items()}
            if tree.is_nested:
                parent = None if server.parent == TOP else tree.servers[server.parent].name
                is_user = np.any(self._problem.uses[:, server.resources], axis=1)
                described |= {
                    "parent": parent,
                    "agents": int(is_user[tree.home[:, server.resources[0]] == position].sum()),
                }
            figures[server.name] = described
        return figures

    def overshoot(self) -> float:
        most = max(float(use.fullest.max()) for use in self.servers.values()) - 1
        return most if most > _LAST_DIGITS else 0.0

    def sheet(self) -> Sheet:
        """Returns `server_series.csv`, with a row for each sampled round, server and resource."""
        header = ("round", "server", "quantity", "value", "capacity", "peak", "heard")
        return Sheet(header, (row for use in self.servers.values() for row in use.rows()))

    def discrepancy(self) -> Discrepancy | None:
        uses = list(self.servers.values())
        aparts = [np.nan_to_num(np.abs(use.taken - use.heard) / use.scale) for use in uses]
        use, apart = max(zip(uses, aparts, strict=True), key=lambda pair: pair[1].max())
        if apart.max() <= _NOTABLE:
            return None
        row, j = map(int, np.unravel_index(apart.argmax(), apart.shape))
        amounts = float(use.taken[row, j]), float(use.heard[row, j])
        part = float((np.hstack(aparts) > _NOTABLE).any(axis=1).mean())
        return Discrepancy(use.name, use.resources[j], int(use.rounds[row]), *amounts, part)


class ServerUse:
    """The use beneath one server.

    The tables `allowed`, `taken` and `heard` have a row for each of `rounds` and a column for each resource. `heard` is
    NaN while no meter runs.
    """

    def __init__(
        self, problem: ShareProblem, position: int, meter: RoleRecord | None, taken: "Taken", sampled: Indices
    ) -> None:
        server, own = problem.tree.servers[position], problem.tree.servers[position].bounded
        self.name, self.resources = server.name, [problem.resources[j] for j in own]
        self._record, self._has_every_round = meter or RoleRecord(), taken.every == 1
        self._sampled, self.rounds = sampled, np.union1d(np.arange(0, sampled[-1] + 1, taken.every), sampled)
        self._is_constant = len(server.changes_at) == 1
        instants = taken.instants(server.name, self.rounds)
        self.allowed = server.amounts_at(np.minimum(self.rounds, taken.clocks.rounds_of(server.name, instants)))[:, own]
        self.scale = np.where(self.allowed > 0, self.allowed, problem.capacity[own])  # a limit may be 0
        self.heard = np.full(self.allowed.shape, np.nan)
        self._add_heard()
        totals, is_known = taken.beneath(position, self.rounds, instants)
        totals = np.where(is_known[:, None], totals[:, own], np.fmax(totals[:, own], self.heard))
        self._agrees = np.abs(totals - self.heard) <= _ROUNDING * self.scale
        self.taken: Floats = np.where(self._agrees, self.heard, totals)
        # The first row of the rounds that each sample covers.
        self._firsts = np.searchsorted(self.rounds, np.concatenate([[0], sampled[:-1] + 1]))

    @property
    def fullest(self) -> Floats:
        """For each resource, the greatest use as a fraction of what was allowed at that time."""
        parts = self.taken / self.scale + (self.allowed == 0) * (self.taken > 0)
        between = self._peaks() / np.maximum.reduceat(self.scale, self._firsts)
        fullest: Floats = np.maximum(parts.max(axis=0), between.max(axis=0))
        return fullest

    def figures(self, *, mean: bool) -> dict[str, list[float]]:
        """Returns `capacity`, `used`, `peak` and `rounds_overdrawn`, for each resource."""
        record, weights = self._record, np.diff(self.rounds, prepend=-1)
        at, (_, _, *counted) = record.samples[-1] if record.samples else (-1, (None, None))
        if counted and at == self.rounds[-1] and self._agrees.all() and self._is_constant and not record.outages:
            average, peak, overdrawn = counted  # the meter's own figures, which cover every round
        else:
            average = np.average(self.taken, weights=weights, axis=0).tolist()
            peak = self._peaks().max(axis=0).tolist()
            rounding = _LAST_DIGITS * self.scale * ~self._agrees  # a meter's sum is exact
            overdrawn = (weights @ (self.taken > self.allowed + rounding)).tolist()
        allowed = self.allowed[-1] if self._is_constant else np.average(self.allowed, weights=weights, axis=0)
        used = average if mean else self.taken[-1].tolist()
        return {"capacity": allowed.tolist(), "used": used, "peak": peak, "rounds_overdrawn": list(map(int, overdrawn))}

    def rows(self) -> Iterator[tuple[Any, ...]]:
        rows = np.searchsorted(self.rounds, self._sampled)
        columns = (self.taken[rows], self.allowed[rows], self._peaks(), self.heard[rows])
        for at, cells in zip(self._sampled.tolist(), np.stack(columns, axis=2).tolist(), strict=True):
            yield from ((at, self.name, resource, *own) for resource, own in zip(self.resources, cells, strict=True))

    def _peaks(self) -> Floats:
        """Returns the peak use since the previous sample, for each sampled round and each resource."""
        peaks: Floats = np.maximum.reduceat(self.taken, self._firsts)
        if not self._has_every_round:  # the meter's peaks also cover the rounds that were not traced
            for at, (_, recent_peak, *_) in self._record.samples:
                row = min(int(np.searchsorted(self._sampled, at)), len(peaks) - 1)
                peaks[row] = np.maximum(peaks[row], recent_peak)
        return peaks

    def _add_heard(self) -> None:
        record = self._record
        rounds, totals = _reported(record, len(self.resources), [(at, values[0]) for at, values in record.samples])
        rows = np.minimum(np.searchsorted(self.rounds, rounds), len(self.rounds) - 1)
        found = self.rounds[rows] == rounds
        self.heard[rows[found]] = totals[found]


class Taken:
    """Adds up what the agents themselves reported. An agent is assumed to keep its share until it reports another."""

    def __init__(
        self, problem: ShareProblem, plan: Plan, recording: Recording, clocks: RoleClocks, ends_at: float
    ) -> None:
        """`ends_at` is the last instant that counts."""
        self._problem, self._plan, self._recording, self._ends_at = problem, plan, recording, ends_at
        self.clocks = clocks
        self.every: int = plan.roles[problem.agents[0]].config.settings["tracing"]["totals_every"]

    def instants(self, server: str, rounds: Indices) -> Floats:
        return np.minimum(self.clocks.turns_of(server, rounds), self._ends_at)

    def beneath(self, position: int, rounds: Indices, instants: Floats) -> tuple[Floats, Mask]:
        """Returns the totals beneath a server at its turns, and whether each is known.

        A total is not known for the rounds that a killed agent played after its last report.
        """
        problem, server = self._problem, self._problem.tree.servers[position]
        taken, is_known = np.zeros((len(rounds), len(problem.resources))), np.ones(len(rounds), dtype=bool)
        is_beneath = problem.tree.beneath(position)
        began_at = np.maximum(instants - SERVERS_TURN / self.clocks.pace(server.name), 0)
        for name, planned in self._plan.roles.items():
            first = planned.agents[0] if len(planned.agents) else None
            if first is not None and is_beneath[first] and problem.uses[first, server.resources].any():
                rows, totals, unknown = self._of_role(name, instants, began_at)
                taken[rows] += totals
                is_known[unknown] = False
        return taken, is_known

    def in_each_round(self, role: str, last: int) -> tuple[Indices, Floats]:
        """Returns the role's own rounds up to `last` in which it is known to have been present, and their totals."""
        agent = self._plan.roles[role].agents[0]
        rounds = np.arange(self._problem.join[agent], min(self._problem.leave[agent], last + 1)).astype(np.intp)
        instants = self.clocks.turns_of(role, rounds)
        rows, totals, _ = self._of_role(role, instants, instants - SERVERS_TURN / self.clocks.pace(role))
        return rounds[rows], totals

    def _of_role(self, name: str, instants: Floats, began_at: Floats) -> tuple[Indices, Floats, Indices]:
        """Returns the indices of the instants at which the role has a total, those totals, and the unknown indices."""
        problem, record, first = self._problem, self._recording.roles[name], self._plan.roles[name].agents[0]
        stay = (problem.join[first], problem.leave[first])
        rows = np.arange(*(bisect_left(instants, at, key=partial(self.clocks.rounds_of, name)) for at in stay))
        for outage in record.outages:
            rows = rows[(began_at[rows] < outage.at) | (began_at[rows] >= outage.back_at)]
        rows = rows[began_at[rows] < record.loss.at] if record.loss else rows
        own, width = self.clocks.rounds_of(name, instants[rows]), len(problem.resources)
        samples = [] if self.every == 1 else record.samples
        sums = [(at, np.frombuffer(values[0]).reshape(-1, width).sum(axis=0)) for at, values in samples]
        reported, totals = _reported(record, width, sums)
        born_at, last_reported = _lives(record, began_at[rows])
        latest, is_told = np.searchsorted(reported, own, side="right") - 1, own <= last_reported
        is_of_this_life = np.append(reported, -1)[latest] >= np.floor(born_at * self.clocks.pace(name))
        counted = is_told & (latest >= 0) & is_of_this_life
        return rows[counted], totals[latest[counted]], rows[~is_told]


def _reported(record: RoleRecord, width: int, sampled: list[tuple[float, Any]]) -> tuple[Indices, Floats]:
    """Returns rounds in ascending order and a role's totals in them, from both its trace and its samples."""
    trace = record.traces[TOTALS]
    rounds, totals = read_trace(trace.rounds, trace.tables, width)
    rounds = np.concatenate([rounds, np.array([at for at, _ in sampled], dtype=np.intp)])
    totals = np.concatenate([totals, np.reshape([values for _, values in sampled], (-1, width))])
    order = np.argsort(rounds, kind="stable")
    return rounds[order], totals[order]


def _lives(record: RoleRecord, rounds: Floats) -> tuple[Floats, Floats]:
    """Returns, for each round, when the process that played it began, and the last round that the process reported."""
    ends = [*(outage.samples_before for outage in record.outages), len(record.samples)]
    last_reported = [record.samples[end - 1][0] if end else -1 for end in ends]
    if record.is_complete:
        last_reported[-1] = np.inf
    lives = np.searchsorted([outage.at for outage in record.outages], rounds, side="right")
    began_at = np.array([0, *(outage.at for outage in record.outages)])
    return began_at[lives], np.array(last_reported)[lives]
