"""A certificate is the evidence that a reported optimum is one.

Each problem works its own out from the answer, with code that shares no search with the solver. An answer that meets
every constraint, and whose objective is as good as a bound on all answers, is optimal however it was found.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

LIMIT = 1e-6
"""The most that either figure of a certificate may be."""


class Certificate(NamedTuple):
    """The worst relative breach of a constraint, and the relative distance from the objective to a bound on it."""

    violation: float  # the worst relative breach of a capacity, a limit or a bound
    gap: float  # the relative distance from the objective to a bound, such as the dual value at the reported prices

    @property
    def holds(self) -> bool:
        """A figure that is NaN proves nothing, so the certificate then fails."""
        return self.violation <= LIMIT and self.gap <= LIMIT


EXACT = Certificate(0.0, 0.0)
"""For a problem with nothing to choose, such as one with no agent present."""

UNPROVEN = Certificate(math.inf, math.inf)
"""For an answer that has not been checked."""


def worst_of(certificates: Iterable[Certificate]) -> Certificate:
    """One certificate for several optima, such as those of a run's phases. It holds only if they all do."""
    columns = zip(EXACT, *certificates, strict=True)
    return Certificate(*(max(math.inf if math.isnan(figure) else figure for figure in column) for column in columns))
