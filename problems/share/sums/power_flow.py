"""The DC model of a power grid, in which each line's flow is linear in the power injected at the buses.

A line's flow is its susceptance times the angle across it: the difference of its ends' angles, minus its phase shift.
The angles are those at which the flows out of each bus add up to its injection. One reference bus on each island has
the angle 0.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from apportion.formulas.arrays import Floats, Indices

_SINGULAR = 1e-13  # the matrix counts as singular if its least pivot is below this fraction of its greatest


class PowerFlow:
    """Computes the flows on a grid's lines. A flow is positive from a line's first bus to its second."""

    def __init__(self, buses: int, ends: Indices, susceptances: Floats) -> None:
        """`ends` has a row for each line. Raises `ValueError` if the flows are not determined."""
        lines = np.repeat(np.arange(len(ends)), 2), ends.ravel()
        self._incidence = sparse.csr_array((np.tile([1.0, -1.0], len(ends)), lines), shape=(len(ends), buses))
        self._susceptances, self._by_angle = susceptances, sparse.diags_array(susceptances) @ self._incidence
        joined = ends[susceptances != 0]
        links = sparse.csr_array((np.ones(len(joined)), (joined[:, 0], joined[:, 1])), shape=(buses, buses))
        self.islands: Indices = connected_components(links, directed=False)[1].astype(np.intp)  # of each bus
        self._free = np.setdiff1d(np.arange(buses), np.unique(self.islands, return_index=True)[1])
        matrix = sparse.csc_array(sparse.csr_array(self._incidence.T @ self._by_angle)[self._free][:, self._free])
        try:
            self._factors = splu(matrix) if len(self._free) else None
            pivots = np.abs(self._factors.U.diagonal()) if self._factors else np.ones(1)
        except RuntimeError:
            pivots = np.zeros(1)
        if not pivots.min() > _SINGULAR * pivots.max():
            raise ValueError("the susceptances cancel, or differ too much in size, so the flows are not determined")

    def flows(self, injections: Floats) -> Floats:
        """Returns the flows for each column of injections by bus. An island's reference bus absorbs any imbalance."""
        flows: Floats = self._by_angle @ self._angles(injections)
        return flows

    def shifted_flows(self, shifts: Floats) -> Floats:
        """What the phase shifts, in radians, add to each line's flow."""
        pushed = self._susceptances * shifts
        flows: Floats = self.flows(self._incidence.T @ pushed) - pushed
        return flows

    def by_bus(self, line_prices: Floats) -> Floats:
        """Returns what one more unit injected at each bus earns, at these prices of the lines' flows."""
        return self._angles(self._by_angle.T @ line_prices)

    def _angles(self, injections: Floats) -> Floats:
        angles = np.zeros_like(injections)
        if self._factors:
            angles[self._free] = self._factors.solve(injections[self._free])
        return angles
