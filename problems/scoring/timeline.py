"""The samples of a role that runs on model time, as functions of time."""

import numpy as np

from apportion.formulas.arrays import Floats

from .optimum import Phase
from .recording import RoleRecord

SERIES_POINTS = 100
"""The number of points in a time series. It is below the number of samples, so each covers enough jobs for a rate."""


class Timeline:
    """One role's samples in order of time. It gives counts, rates and peaks for any interval."""

    def __init__(self, record: RoleRecord) -> None:
        self._times = np.array([at for at, _ in record.samples] or [0.0])
        self._samples = [figures for _, (figures,) in record.samples]
        self._restarts = [outage.samples_before for outage in record.outages if outage.samples_before]
        self._values: dict[str, Floats] = {}
        self.keys = list(self._samples[0]) if self._samples else []

    def values(self, key: str) -> Floats:
        if key not in self._values:
            self._values[key] = np.array([figures.get(key, 0) for figures in self._samples] or [0], dtype=np.float64)
        return self._values[key]

    def counts(self, key: str) -> Floats:
        """Returns a cumulative count at each sample, continued across the crashes that reset the role's own count."""
        values = self.values(key)
        counts = values.copy()
        for first in set(self._restarts):
            counts[first:] += values[first - 1]
        return counts

    def at(self, key: str, times: Floats) -> Floats:
        return np.interp(times, self._times, self.values(key))

    def latest(self, key: str, time: float) -> float:
        """Returns the value in the last sample at or before `time`, for a quantity that changes in steps."""
        sample = max(int(np.searchsorted(self._times, time, side="right")) - 1, 0)
        return float(self._samples[sample][key]) if self._samples else 0.0

    def rates(self, key: str, edges: Floats) -> Floats:
        """Returns the mean rate at which a cumulative count grew in each interval between neighbouring `edges`."""
        return np.diff(np.interp(edges, self._times, self.counts(key))) / np.diff(edges)

    def peaks(self, key: str, edges: Floats) -> Floats:
        """Returns the maximum in each interval, of a quantity that is itself a maximum since the previous sample."""
        return self._highest(self.values(key), edges)

    def peak_rates(self, key: str, edges: Floats) -> Floats:
        """Returns the highest rate at which a cumulative count grew from one sample to the next, in each interval."""
        lengths = np.diff(self._times, prepend=self._times[0])
        growth = np.diff(self.counts(key), prepend=0) / np.where(lengths > 0, lengths, np.inf)
        return np.maximum(self._highest(growth, edges), self.rates(key, edges))

    def _highest(self, values: Floats, edges: Floats) -> Floats:
        """Returns the highest value in each interval. A value applies from the previous sample to its own."""
        slack = 1e-9 * edges[-1]  # samples and edges that are meant to coincide may differ by rounding
        firsts = np.searchsorted(self._times, edges[:-1] + slack, side="right")
        lasts = np.searchsorted(self._times, edges[1:] - slack)
        return np.array([values[first : last + 1].max(initial=0) for first, last in zip(firsts, lasts, strict=True)])

    def second_halves(self, key: str, ends: Floats) -> Floats:
        """Returns the mean rate at which a cumulative count grew from t/2 to t, for each time t in `ends`."""
        halfway, whole = np.interp([ends / 2, ends], self._times, self.counts(key))
        rates: Floats = (whole - halfway) / (ends / 2)
        return rates

    def rate(self, key: str, start: float, end: float) -> float:
        return float(self.rates(key, np.array([start, end]))[0])


def series_edges(phases: list[Phase]) -> tuple[Floats, list[Phase]]:
    """Returns the edges of the intervals of a run's time series, and the phase at the middle of each interval."""
    edges = np.linspace(0, phases[-1].end, SERIES_POINTS + 1)
    return edges, [phases[i] for i in np.searchsorted([phase.end for phase in phases], (edges[:-1] + edges[1:]) / 2)]
