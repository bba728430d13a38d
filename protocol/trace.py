"""An agent's shares in the rounds between two samples, by which the observer scores a run whose optimum moves."""

import numpy as np

from .arrays import Indices
from .role import Effects, Report

TRACE = "trace"
"""The topic of its reports, which hold the rounds' numbers and a table for each."""


class Trace:
    def __init__(self) -> None:
        self._rounds, self._tables = bytearray(), bytearray()

    def add(self, round_number: int, table: bytes) -> None:
        self._rounds += round_number.to_bytes(8, "little")
        self._tables += table

    def report(self, at: float) -> Effects:
        """What has been added since the last one."""
        if self._rounds:
            yield Report(TRACE, at, (bytes(self._rounds), bytes(self._tables)))
            self._rounds.clear()
            self._tables.clear()


def traced_rounds(numbers: bytes) -> Indices:
    return np.frombuffer(numbers, "<i8")
