"""The reports in which a role of a round-based algorithm gives the observer the rounds between two samples."""

from collections.abc import Iterator, Sequence

import numpy as np

from apportion.formulas.arrays import WIRE, Floats, Indices, from_bytes, to_bytes

from .role import Report

TRACE = "trace"
"""The topic for every agent's share, or its average. The observer uses it to score a run whose optimum changes."""

TOTALS = "totals"
"""The topic for each resource's total: what a role's agents took together, or the demands that a server received."""

LAST_ROUNDS = "last rounds"
"""The topic for every agent's share and then its average, in each of the last rounds of a run."""

TOPICS = (TRACE, TOTALS, LAST_ROUNDS)

_PENDING_BYTES = 2**18


class Trace:
    """Collects a table for each round, and reports the tables in batches with their round numbers."""

    def __init__(self, topic: str) -> None:
        self._topic = topic
        self._rounds: list[int] = []
        self._tables: list[bytes] = []
        self._size_bytes = 0

    def add(self, round_number: int, table: bytes) -> bool:
        """Adds one round's table. Returns True if enough data has been collected that it should be reported."""
        self._rounds.append(round_number)
        self._tables.append(table)
        self._size_bytes += len(table)
        return self._size_bytes > _PENDING_BYTES

    def report(self, at: float) -> Iterator[Report]:
        """Yields a report of what has been added since the last one, if anything has."""
        if self._rounds:
            yield trace_report(self._topic, at, self._rounds, self._condensed())
            self._rounds, self._tables, self._size_bytes = [], [], 0

    def _condensed(self) -> bytes:
        return b"".join(self._tables)


class DemandTrace(Trace):
    """Collects a role's demands to all its servers, concatenated for each round, and reports each resource's total.

    It adds up many rounds at once, which costs far less than a sum in each round.
    """

    def __init__(self, servers: dict[str, list[int]], agents: int, resources: int) -> None:
        super().__init__(TOTALS)
        self._servers, self._agents, self._resources = servers, agents, resources

    def _condensed(self) -> bytes:
        demands = np.frombuffer(super()._condensed(), WIRE).reshape(len(self._rounds), -1)
        totals, first = np.zeros((len(demands), self._resources)), 0
        for resources in self._servers.values():
            end = first + self._agents * len(resources)
            totals[:, resources] = demands[:, first:end].reshape(len(demands), self._agents, -1).sum(axis=1)
            first = end
        return to_bytes(totals)


def trace_report(topic: str, at: float, rounds: Sequence[int], tables: bytes) -> Report:
    return Report(topic, at, (np.array(rounds, "<i8").tobytes(), tables))


def read_trace(rounds: bytearray, tables: bytearray, width: int) -> tuple[Indices, Floats]:
    """Returns the rounds, and the rows of all their tables. Both are copies, so that the buffers can still grow."""
    return np.frombuffer(bytes(rounds), "<i8"), from_bytes(bytes(tables), width)
