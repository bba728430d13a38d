"""A figure over several seeds: its median, and how far that median can be trusted."""

import math
import statistics
from collections.abc import Sequence
from typing import Any

CONFIDENCE = 0.9


def spread(values: Sequence[float | None]) -> dict[str, Any]:
    """`low` and `high` hold the true median with that confidence, whatever the distribution, given 5 seeds or more.

    A seed with no value, such as one that never recovered, counts as the highest.
    """
    ordered = sorted(math.inf if value is None else value for value in values) or [math.inf]
    outside = _beyond_interval(len(ordered))
    marks = {"min": ordered[0], "median": statistics.median(ordered), "max": ordered[-1]}
    marks |= {"low": ordered[outside], "high": ordered[-1 - outside]}
    return {key: None if mark == math.inf else mark for key, mark in marks.items()} | {"seeds": list(values)}


def _beyond_interval(seeds: int) -> int:
    """How many values at each end may be left out. The number that fall below the median is binomial."""
    outside, ways, total = 0, seeds, 1 + seeds  # in which exactly, and at most, `outside` + 1 values do
    while 2 * total / 2**seeds <= 1 - CONFIDENCE:
        outside += 1
        ways = ways * (seeds - outside) // (outside + 1)
        total += ways
    return outside
