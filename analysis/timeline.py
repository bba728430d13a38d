"""The samples of a role that runs on model time, as functions of time."""

import numpy as np

from ..protocol.arrays import Floats
from .recording import RoleRecord


class Timeline:
    def __init__(self, record: RoleRecord) -> None:
        self._times = np.array([at for at, _ in record.samples] or [0.0])
        self._samples = [figures for _, (figures,) in record.samples]
        self.keys = list(self._samples[0]) if self._samples else []

    def values(self, key: str) -> Floats:
        return np.array([figures[key] for figures in self._samples] or [0.0], dtype=np.float64)

    def at(self, key: str, times: Floats) -> Floats:
        return np.interp(times, self._times, self.values(key))

    def rates(self, key: str, edges: Floats) -> Floats:
        """How fast a running count grew between each two neighbouring edges."""
        return np.diff(self.at(key, edges)) / np.diff(edges)

    def rate(self, key: str, start: float, end: float) -> float:
        return float(self.rates(key, np.array([start, end]))[0])
