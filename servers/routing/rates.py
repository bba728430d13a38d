"""A service rate that depends on the queue."""

import bisect
from collections.abc import Sequence


def rate_with(jobs: int, rate: float, changes: Sequence[tuple[int, float]]) -> float:
    """The rate of one channel while the server holds that many jobs.

    `rate` is that of a lone job. Each of `changes` is a number of jobs with the rate from there on, in rising order.
    """
    passed = bisect.bisect(changes, jobs, key=lambda change: change[0])
    return changes[passed - 1][1] if passed else rate
