"""A run's tables in memory, as columns."""

import itertools
from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from apportion.problems.scoring.scorer import Sheet

Columns = dict[str, NDArray[Any]]
"""An array under each header. A number that is missing or not finite is NaN, where a CSV file has an empty cell."""

_CHUNK_ROWS = 10_000


class KeptSheet:
    """A sheet's rows can be read only once, so this keeps them as they pass on their way to a file."""

    def __init__(self, sheet: Sheet) -> None:
        self._chunks: list[list[NDArray[Any]]] = []
        self.sheet = Sheet(sheet.header, self._passing(iter(sheet.rows)))

    def columns(self) -> Columns:
        """Of all the rows, whether or not they were written."""
        deque(self.sheet.rows, maxlen=0)
        return {
            header: np.concatenate([chunk[i] for chunk in self._chunks] or [np.zeros(0)])
            for i, header in enumerate(self.sheet.header)
        }

    def _passing(self, rows: Iterator[Sequence[Any]]) -> Iterator[Sequence[Any]]:
        while chunk := list(itertools.islice(rows, _CHUNK_ROWS)):
            self._chunks.append([_array(cells) for cells in zip(*chunk, strict=True)])
            yield from chunk


def _array(cells: tuple[Any, ...]) -> NDArray[Any]:
    types = set(map(type, cells))
    if any(issubclass(each, str) for each in types):
        return np.array(cells, dtype=object)
    if all(issubclass(each, int | np.integer) for each in types):
        return np.array(cells)
    numbers = np.array(cells, dtype=np.float64)  # in which None is NaN
    return np.where(np.isfinite(numbers), numbers, np.nan)
