"""Detects and undoes the swap of days and months that a spreadsheet makes when it opens another country's dates.

A spreadsheet may read 04/03 as April 3 where March 4 was meant, but cannot misread 16/03. So only dates up to the 12th
are swapped, and swapping those again restores them. The evidence for a swap is a pair of dates that are weeks apart as
written, and a few days apart once swapped. A pair is the two ends of one stay, or the arrivals of two adjacent rows.
"""

import itertools
from collections.abc import Iterable
from datetime import datetime
from typing import NamedTuple

from .imported import plural

Stay = tuple[datetime | None, datetime | None]

_NEAR_DAYS = 3
_FAR_DAYS = 20
_ENOUGH = 3  # this many such pairs are unlikely to occur by chance


class _Signs(NamedTuple):
    mended: list[int]  # the positions of the pairs that a swap would bring together
    broken: int  # the number of pairs that a swap would move far apart
    far: int  # the number of pairs that are far apart as written


def settle_swaps(stays: list[Stay], lines: list[int], swap: bool, notes: list[str]) -> list[Stay]:
    """Returns the stays, with days and months swapped if `swap` is true. Warns if the result looks swapped."""
    if swap:
        before, stays = stays, [(start and _swapped(start), end and _swapped(end)) for start, end in stays]
        changed = sum(old != new for old, new in zip(before, stays, strict=True))
        notes.append(
            f"Swapped the day and the month of each date up to the 12th, which changed {plural(changed, 'row')}."
        )
    if sign := _sign_of_swap(stays, lines):
        advice = "Leave out --swap-dates" if swap else "--swap-dates undoes that for each date up to the 12th"
        notes.append(f"Warning: days and months look swapped, as a spreadsheet may do. {sign}. {advice}.")
    return stays


def _swapped(moment: datetime) -> datetime:
    return moment.replace(month=moment.day, day=moment.month) if moment.day <= 12 else moment


def _weigh(pairs: Iterable[Stay], *, is_forward: bool) -> _Signs:
    mended, broken, far = [], 0, 0
    for position, (first, second) in enumerate(pairs):
        if first and second and first.date() != second.date():
            written = (second.date() - first.date()).days
            swapped = (_swapped(second).date() - _swapped(first).date()).days
            far += abs(written) >= _FAR_DAYS
            if abs(written) >= _FAR_DAYS and abs(swapped) <= _NEAR_DAYS and (swapped > 0 or not is_forward):
                mended.append(position)
            broken += abs(swapped) >= _FAR_DAYS and abs(written) <= _NEAR_DAYS
    return _Signs(mended, broken, far)


def _sign_of_swap(stays: list[Stay], lines: list[int]) -> str:
    """Describes the evidence for a swap, or returns "" if there is too little.

    Stays are stronger evidence than the order of the rows, which may have been sorted after the swap.
    """
    ends = _weigh(stays, is_forward=True)
    arrivals = [(first[0], second[0]) for first, second in itertools.pairwise(stays)]
    steps = _weigh(arrivals, is_forward=False)
    is_clear = len(ends.mended) >= _ENOUGH and 2 * len(ends.mended) >= ends.far
    if is_clear or (len(ends.mended) > ends.broken and len(steps.mended) >= steps.broken):
        at = ends.mended[0]
        spoiled = (
            f". Perhaps only part of the log is swapped, as a swap would spoil {plural(ends.broken, 'other stay')}"
        )
        return f"The stay in row {lines[at]} runs {_both_ways(stays[at])}{spoiled * (ends.broken > 0)}"
    if not ends.broken and len(steps.mended) >= max(_ENOUGH, 4 * steps.broken):
        at = steps.mended[0]
        return f"Rows {lines[at]} and {lines[at + 1]} jump {_both_ways(arrivals[at])}"
    return ""


def _both_ways(pair: Stay) -> str:
    written = [moment for moment in pair if moment]
    days = [moment.date() for moment in (*written, *map(_swapped, written))]
    return "from {} to {}, but swapped from {} to {}".format(*days)
