"""What a role of a round-based algorithm tells the observer about the rounds between two samples."""

from collections.abc import Iterator, Sequence

import numpy as np

from apportion.formulas.arrays import WIRE, Floats, Indices, from_bytes, to_bytes

from .role import Report

TRACE = "trace"
"""The topic for every agent's share, or its average, by which the observer scores a run whose optimum moves."""

TOTALS = "totals"
"""The topic for each resource's total: what a role's agents took together, or what a server heard."""

LAST_ROUNDS = "last rounds"
"""The topic for every agent's share and then its average, in each of the last rounds of a run."""

TOPICS = (TRACE, TOTALS, LAST_ROUNDS)

_PENDING_BYTES = 2**16


class Trace:
    """A report holds the numbers of some rounds, and a table for each."""

    def __init__(self, topic: str) -> None:
        self._topic = topic
        self._rounds: list[int] = []
        self._tables: list[bytes] = []
        self._size_bytes = 0

    def add(self, round_number: int, table: bytes) -> bool:
        """Returns whether so much has been added that it is time to report."""
        self._rounds.append(round_number)
        self._tables.append(table)
        self._size_bytes += len(table)
        return self._size_bytes > _PENDING_BYTES

    def report(self, at: float) -> Iterator[Report]:
        """What has been added since the last report."""
        if self._rounds:
            yield trace_report(self._topic, at, self._rounds, self._condensed())
            self._rounds, self._tables, self._size_bytes = [], [], 0

    def _condensed(self) -> bytes:
        return b"".join(self._tables)


class DemandTrace(Trace):
    """Takes a role's demands to all its servers, back to back, and reports their totals by resource.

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
    """The rounds, and the rows of all their tables. They are copies, so that the trace can go on growing."""
    return np.frombuffer(bytes(rounds), "<i8"), from_bytes(bytes(tables), width)
