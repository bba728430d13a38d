"""A figure over several seeds: its median, and how far that median can be trusted."""

import math
import statistics
from collections.abc import Sequence
from typing import Any

CONFIDENCE = 0.9


def spread(values: Sequence[float | None]) -> dict[str, Any]:
    """The least, the median and the greatest of the values, and a confidence interval of the median.

    With 5 seeds or more, the true median lies between `low` and `high` with a probability of at least `CONFIDENCE`,
    whatever the distribution. A seed with no value, such as one that never recovered, counts as the highest.
    """
    ordered = sorted(math.inf if value is None else value for value in values) or [math.inf]
    outside = _beyond_interval(len(ordered))
    marks = {"min": ordered[0], "median": statistics.median(ordered), "max": ordered[-1]}
    marks |= {"low": ordered[outside], "high": ordered[-1 - outside]}
    return {key: None if mark == math.inf else mark for key, mark in marks.items()} | {"seeds": list(values)}


def _beyond_interval(seeds: int) -> int:
    """How many values at each end may be left out. The number that fall below the median is binomial."""
    # Exactly `outside` + 1 values fall below the median in `ways` of the outcomes, and at most that many in `total`.
    outside, ways, total = 0, seeds, 1 + seeds
    while 2 * total / 2**seeds <= 1 - CONFIDENCE:
        outside += 1
        ways = ways * (seeds - outside) // (outside + 1)
        total += ways
    return outside
