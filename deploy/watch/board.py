"""The state that the run's thread shares with the threads that answer browsers.

The run posts the latest parts of the page here, and never waits for a reader. A slow reader skips the parts that were
replaced in the meantime, so no backlog builds up.
"""

import contextlib
import threading
from collections.abc import Iterator
from pathlib import Path
from time import perf_counter

Parts = dict[str, str]
"""HTML, by the id of the element that holds it."""

_LOADING_SECONDS = 2.0  # the time allowed between a browser's loading the page and asking for updates


class Board:
    """The current content of the page, and the number of browsers that follow it."""

    def __init__(self) -> None:
        self.parts: Parts = {}  # replaced as a whole, never modified in place
        self.is_over = False
        self.report: Path | None = None
        self._changed = threading.Condition()
        self._followers = 0
        self._expected_until: list[float] = []  # a deadline for each browser that has the page but no updates yet

    @property
    def is_watched(self) -> bool:
        with self._changed:
            now = perf_counter()
            self._expected_until = [until for until in self._expected_until if until > now]
            return bool(self._followers or self._expected_until)

    def post(self, parts: Parts) -> None:
        with self._changed:
            self.parts = self.parts | parts
            self._changed.notify_all()

    def end(self, report: Path | None) -> None:
        with self._changed:
            self.report, self.is_over = report, True
            self._changed.notify_all()

    def parts_after(self, seen: Parts, seconds: float) -> Parts:
        """Returns the parts, after waiting up to `seconds` for newer ones than `seen` or for the run's end."""
        with self._changed:
            self._changed.wait_for(lambda: self.parts is not seen or self.is_over, seconds)
            return self.parts

    def visit(self, seconds: float) -> Parts:
        """Returns the parts for a new visitor. An unwatched page is stale, so it first waits up to `seconds`."""
        with self._changed:
            wait_seconds = 0 if self.is_watched else seconds
            self._expected_until.append(perf_counter() + wait_seconds + _LOADING_SECONDS)
            return self.parts_after(self.parts, wait_seconds)

    @contextlib.contextmanager
    def following(self) -> Iterator[None]:
        with self._changed:
            self._followers += 1
            del self._expected_until[:1]
        try:
            yield
        finally:
            with self._changed:
                self._followers -= 1
                self._changed.notify_all()

    def wait_until_unwatched(self, seconds: float) -> None:
        give_up_at = perf_counter() + seconds
        with self._changed:
            while self.is_watched and (now := perf_counter()) < give_up_at:
                self._changed.wait(min([give_up_at, *self._expected_until]) - now)
