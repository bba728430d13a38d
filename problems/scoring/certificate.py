"""A certificate is the evidence that a reported optimum really is optimal.

Each kind of problem computes its certificate from the answer, with code that shares no search with the solver. If an
answer meets every constraint, and its objective reaches a bound on all answers, it is optimal however it was found.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

LIMIT = 1e-6
"""The largest violation, and the largest gap, with which a certificate holds."""


class Certificate(NamedTuple):
    """The worst relative breach of a constraint, and the relative distance from the objective to a bound on it."""

    violation: float  # the worst relative breach of a capacity, a limit or a bound
    gap: float  # the relative distance from the objective to a bound, such as the dual value at the reported prices

    @property
    def holds(self) -> bool:
        """Whether the violation and the gap are both within `LIMIT`. If either is NaN, the certificate fails."""
        return self.violation <= LIMIT and self.gap <= LIMIT


EXACT = Certificate(0.0, 0.0)
"""The certificate of a problem with nothing to choose, such as one with no agent present."""

UNPROVEN = Certificate(math.inf, math.inf)
"""The certificate of an answer that has not been checked, or could not be."""


def worst_of(certificates: Iterable[Certificate]) -> Certificate:
    """Combines the certificates of several optima, such as a run's phases. The result holds only if they all do."""
    columns = zip(EXACT, *certificates, strict=True)
    return Certificate(*(max(math.inf if math.isnan(figure) else figure for figure in column) for column in columns))
