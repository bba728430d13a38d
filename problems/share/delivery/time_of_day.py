"""The clock time of a round, and each server's use by the time of day over all the days of a run."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from apportion.problems.scoring.scorer import Sheet
from apportion.problems.share.model import Needs, groups
from apportion.problems.share.use import Use

_DAY_SECONDS = 86_400
_STEP_SECONDS = 360  # a tenth of an hour


def clock_time(needs: Needs, round_number: float) -> str:
    """Returns the time at which a round begins, such as "08:30" or "01:15 (day 2)". It is empty for infinity."""
    if math.isinf(round_number):
        return ""
    days, seconds = divmod(round((needs.starts_at_seconds or 0.0) + round_number * needs.round_seconds), _DAY_SECONDS)
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}" + f" (day {days + 1})" * (days > 0)


def time_of_day_sheet(use: Use, needs: Needs) -> dict[str, Sheet]:
    """Returns the sheet, keyed by its file name. A scenario with no `time_of_day` is assumed to start at midnight."""

    def rows() -> Iterator[tuple[Any, ...]]:
        for own in use.servers.values():
            seconds = (needs.starts_at_seconds or 0.0) + own.rounds * needs.round_seconds
            steps = (seconds % _DAY_SECONDS // _STEP_SECONDS).astype(np.intp)
            for group in sorted(groups(steps), key=lambda group: int(steps[group[0]])):
                taken, hour = own.taken[group], int(steps[group[0]]) * _STEP_SECONDS / 3600
                figures = np.column_stack([taken.mean(axis=0), taken.max(axis=0), own.allowed[group].max(axis=0)])
                for resource, cells in zip(own.resources, figures.tolist(), strict=True):
                    yield hour, own.name, resource, *cells

    return {"time_of_day.csv": Sheet(("hour", "server", "quantity", "mean", "peak", "limit"), rows())}
