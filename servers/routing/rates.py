"""A service rate that depends on the queue."""

import bisect
from collections.abc import Sequence


def rate_with(jobs: int, rate: float, changes: Sequence[tuple[int, float]]) -> float:
    """Returns the rate of one channel while the server holds `jobs` jobs.

    `rate` applies to a single job. `changes` lists, in increasing order, numbers of jobs with the rate from there on.
    """
    passed = bisect.bisect(changes, jobs, key=lambda change: change[0])
    return changes[passed - 1][1] if passed else rate
