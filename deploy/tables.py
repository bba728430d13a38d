"""A run's tables in memory, as columns."""

import itertools
from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from apportion.problems.scoring.scorer import Sheet

Columns = dict[str, NDArray[Any]]
"""An array for each header. A missing or non-finite number is NaN here, and an empty cell in a CSV file."""

_CHUNK_ROWS = 10_000


class KeptSheet:
    """Keeps a copy of a sheet's rows while they are written to a file, because they can be iterated only once."""

    def __init__(self, sheet: Sheet) -> None:
        self._chunks: list[list[NDArray[Any]]] = []
        self.sheet = Sheet(sheet.header, self._passing(iter(sheet.rows)))

    def columns(self) -> Columns:
        """Returns all rows as columns, including any that have not been written."""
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
    numbers = np.array(cells, dtype=np.float64)  # this converts None to NaN
    return np.where(np.isfinite(numbers), numbers, np.nan)
