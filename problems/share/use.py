"""How much of each resource the agents really took in each round, beside what its server heard.

The two are the same in a healthy run. They differ when demands are cut off or late, when a server is down, and while
a server still counts the last demand of an agent that has died. Every verdict goes by what was taken.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from apportion.formulas.arrays import Floats, Indices, Mask
from apportion.problems.plan import Plan
from apportion.problems.scoring.optimum import Phase
from apportion.problems.scoring.recording import Recording, RoleRecord
from apportion.problems.scoring.scorer import Discrepancy
from apportion.protocol.roles.rounds import SERVERS_TURN
from apportion.protocol.roles.trace import TOTALS, read_trace

from .model import ShareProblem

_ROUNDING = 1e-9  # of a capacity. The agents and a server add the same numbers in different orders.
_NOTABLE = 0.01  # of a capacity


class Use:
    """A table has a row for each of `rounds` and a column for each resource. `heard` is NaN while no server runs."""

    def __init__(
        self, problem: ShareProblem, plan: Plan, recording: Recording, phases: list[Phase], sampled: Indices
    ) -> None:
        """`sampled` are the rounds of the series. Those between them are all there, unless the run is very long."""
        self._problem, self._plan, self._recording = problem, plan, recording
        every = plan.roles[problem.agents[0]].config.settings["tracing"]["totals_every"]
        self._records = {server: recording.roles.get(server) or RoleRecord() for server in problem.servers}
        self._sampled, self.rounds = sampled, np.union1d(np.arange(0, sampled[-1] + 1, every), sampled)
        self._has_every_round = every == 1
        self.heard = np.full((len(self.rounds), len(problem.resources)), np.nan)
        for server, resources in problem.servers.items():
            self._add_heard(self._records[server], resources)
        taken, is_known = self._add_up_agents(phases)
        taken = np.where(is_known, taken, np.fmax(taken, self.heard))
        self._agrees = np.abs(taken - self.heard) <= _ROUNDING * problem.capacity
        self.taken: Floats = np.where(self._agrees, self.heard, taken)

    def figures(self, server: str, *, mean: bool) -> dict[str, list[float]]:
        """`used`, `peak` and `rounds_overdrawn`, for each of the server's resources."""
        resources, record = self._problem.servers[server], self._records[server]
        at, (_, _, *counted) = record.samples[-1] if record.samples else (-1, (None, None))
        taken = self.taken[:, resources]
        if counted and at == self.rounds[-1] and self._agrees[:, resources].all() and not record.outages:
            average, peak, overdrawn = counted  # by the meter, which has seen every round
        else:
            weights = np.diff(self.rounds, prepend=-1)
            average = np.average(taken, weights=weights, axis=0).tolist()
            peak = self._peaks(server).max(axis=0).tolist()
            overdrawn = (weights @ (taken > self._problem.capacity[resources])).tolist()
        used = average if mean else taken[-1].tolist()
        return {"used": used, "peak": peak, "rounds_overdrawn": list(map(int, overdrawn))}

    def overshoot(self) -> float:
        problem = self._problem
        most = (self._peaks(server) / problem.capacity[resources] for server, resources in problem.servers.items())
        return max(max(float(parts.max()) for parts in most) - 1, 0.0)

    def rows(self) -> Iterator[tuple[Any, ...]]:
        """For each sampled round, server and resource: what was taken, the capacity, the peak, and what was heard."""
        problem, rows = self._problem, np.searchsorted(self.rounds, self._sampled)
        for server, resources in problem.servers.items():
            columns = (self.taken[rows][:, resources], self._peaks(server), self.heard[rows][:, resources])
            for at, cells in zip(self._sampled.tolist(), np.stack(columns, axis=2).tolist(), strict=True):
                for j, (taken, peak, heard) in zip(resources, cells, strict=True):
                    yield at, server, problem.resources[j], taken, float(problem.capacity[j]), peak, heard

    def discrepancy(self) -> Discrepancy | None:
        problem = self._problem
        apart = np.nan_to_num(np.abs(self.taken - self.heard) / problem.capacity)
        if apart.max() <= _NOTABLE:
            return None
        row, j = map(int, np.unravel_index(apart.argmax(), apart.shape))
        server = next(server for server, resources in problem.servers.items() if j in resources)
        amounts = float(self.taken[row, j]), float(self.heard[row, j])
        part = float((apart > _NOTABLE).any(axis=1).mean())
        return Discrepancy(server, problem.resources[j], int(self.rounds[row]), *amounts, part)

    def _peaks(self, server: str) -> Floats:
        """The most since the sample before, for each sampled round and each of the server's resources."""
        resources = self._problem.servers[server]
        firsts = np.searchsorted(self.rounds, np.concatenate([[0], self._sampled[:-1] + 1]))
        peaks: Floats = np.maximum.reduceat(self.taken[:, resources], firsts)
        if not self._has_every_round:  # but the meter has seen them all
            for at, (_, recent_peak, *_) in self._records[server].samples:
                row = min(int(np.searchsorted(self._sampled, at)), len(peaks) - 1)
                peaks[row] = np.maximum(peaks[row], recent_peak)
        return peaks

    def _add_heard(self, record: RoleRecord, resources: list[int]) -> None:
        rounds, totals = _reported(record, len(resources), [(at, values[0]) for at, values in record.samples])
        rows = np.minimum(np.searchsorted(self.rounds, rounds), len(self.rounds) - 1)
        found = self.rounds[rows] == rounds
        self.heard[np.ix_(rows[found], resources)] = totals[found]

    def _add_up_agents(self, phases: list[Phase]) -> tuple[Floats, Mask]:
        """An agent holds what it took until it reports otherwise. What a killed one did at the last is not known."""
        problem, width = self._problem, len(self._problem.resources)
        taken, is_known = np.zeros_like(self.heard), np.ones(self.heard.shape, dtype=bool)
        phase_of = np.searchsorted([phase.end for phase in phases], self.rounds, side="right")
        present = np.array([phase.present for phase in phases])
        for name, planned in self._plan.roles.items():
            if not len(planned.agents):
                continue
            record = self._recording.roles[name]
            rows = np.flatnonzero(present[:, planned.agents[0]][phase_of])
            samples = [] if self._has_every_round else record.samples
            sums = [(at, np.frombuffer(values[0]).reshape(-1, width).sum(axis=0)) for at, values in samples]
            rounds, totals = _reported(record, width, sums)
            began_at, last_words = _lives(record, self.rounds[rows])
            for server in planned.config.settings["servers"]:
                own = self._in_rounds_of(name, server, self.rounds[rows])
                latest = np.searchsorted(rounds, own, side="right") - 1
                is_told = own <= last_words
                has_begun = (latest >= 0) & (np.append(rounds, -1)[latest] >= np.floor(began_at * self._pace(name)))
                resources, counted = np.array(problem.servers[server]), is_told & has_begun
                taken[np.ix_(rows[counted], resources)] += totals[latest[counted]][:, resources]
                is_known[np.ix_(rows[~is_told], resources)] = False
        return taken, is_known

    def _in_rounds_of(self, agent: str, server: str, rounds: Indices) -> Indices:
        """The agent's own round at each of a server's turns. It is another one only if their clocks drift apart."""
        own: Indices = ((rounds + SERVERS_TURN) / self._pace(server) * self._pace(agent)).astype(np.intp)
        return own

    def _pace(self, role: str) -> float:
        pace: float = self._plan.roles[role].config.faults.get("pace", 1.0) if role in self._plan.roles else 1.0
        return pace


def _reported(record: RoleRecord, width: int, sampled: list[tuple[float, Any]]) -> tuple[Indices, Floats]:
    """A role's totals in the order of their rounds: those of its trace, and those of its samples."""
    trace = record.traces[TOTALS]
    rounds, totals = read_trace(trace.rounds, trace.tables, width)
    rounds = np.concatenate([rounds, np.array([at for at, _ in sampled], dtype=np.intp)])
    totals = np.concatenate([totals, np.reshape([values for _, values in sampled], (-1, width))])
    order = np.argsort(rounds, kind="stable")
    return rounds[order], totals[order]


def _lives(record: RoleRecord, rounds: Indices) -> tuple[Floats, Floats]:
    """For the process that played each round: when it began, and the last round that it told the observer of."""
    ends = [*(outage.samples_before for outage in record.outages), len(record.samples)]
    last_words = [record.samples[end - 1][0] if end else -1 for end in ends]
    if record.is_complete:
        last_words[-1] = np.inf
    lives = np.searchsorted([outage.at for outage in record.outages], rounds, side="right")
    began_at = np.array([0, *(outage.at for outage in record.outages)])
    return began_at[lives], np.array(last_words)[lives]
