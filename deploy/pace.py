"""Limits informational work, such as scoring a run in progress, to a small fraction of the launcher's time."""

import contextlib
from collections.abc import Iterator
from time import perf_counter, process_time

_MOST_SLOWDOWN = 10  # caps elapsed time at this multiple of processor time; beyond it the run was suspended


class Pace:
    """Decides when a recurring piece of work is due again. The longer it took, the longer the wait."""

    def __init__(self, least_seconds: float, part: float) -> None:
        self._least_seconds, self._part = least_seconds, part
        self._paid_at = self._rested_at = 0.0

    @property
    def is_due(self) -> bool:
        return perf_counter() >= max(self._paid_at, self._rested_at)

    @contextlib.contextmanager
    def working(self) -> Iterator[None]:
        """Times the work in its `with` block. Work that is done before it is due lengthens the wait."""
        began_at, processor_seconds = perf_counter(), process_time()
        try:
            yield
        finally:
            seconds = min(perf_counter() - began_at, _MOST_SLOWDOWN * (process_time() - processor_seconds))
            self._paid_at = max(self._paid_at, began_at) + seconds / self._part
            self._rested_at = perf_counter() + self._least_seconds
