"""Keeps the live page up to date while a run lasts, and hands it the report at the end.

The page is drawn on the run's own thread, which alone may read the recording. That is all that it costs the run, so
nothing is drawn while no browser watches, and each part is drawn the less often the longer it takes.
"""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path

from apportion.deploy.pace import Pace
from apportion.problems.scoring.recording import Recording
from apportion.problems.scoring.scorer import Score
from apportion.report.live.page import LivePage

from .address import PageAddress
from .board import Board
from .server import PageServer

# The least seconds between two updates, and the most of the launcher's time that they may take.
_STATUS_PACE = 0.5, 0.007
_LINKS_PACE = 1.0, 0.008
_RESULTS_PACE = 1.0, 0.02  # for scoring, and for drawing the score

_HANDOVER_SECONDS = 3.0  # for which open pages may keep the command from exiting, once the results are saved


class Watcher:
    """The live page of one run. Raises `InputError` if it cannot have its port."""

    def __init__(
        self,
        address: PageAddress,
        page: LivePage,
        score: Callable[[Recording], Score | None],
        notice: Callable[[str], None],
    ) -> None:
        self._page, self._work_out_score, self._notice = page, score, notice
        self._board = Board()
        self._server = PageServer(address, self._board, page.title)
        self._status_pace, self._links_pace = Pace(*_STATUS_PACE), Pace(*_LINKS_PACE)
        self._results_pace = Pace(*_RESULTS_PACE)
        self._score: Score | None = None
        self._is_drawn = False  # that score
        self._has_warned = False
        self._report: Path | None = None

    def begin(self, recording: Recording, report: Path) -> None:
        """`report` is where the run will save that."""
        self._report = report
        self._board.post(self._page.results(recording, None) | self._page.status(recording, "starting"))
        self._server.start()
        self._notice(f"Watch the run at {self._server.url}")

    def score(self, recording: Recording) -> Score | None:
        """A recent one. The terminal shows it too, so that the run is not scored twice."""
        if self._results_pace.is_due:
            with self._results_pace.working():
                self._score, self._is_drawn = self._work_out_score(recording), False
        return self._score

    def update(self, recording: Recording) -> None:
        if not self._board.is_watched:
            return
        parts = {}
        with self._sparing_the_run():
            score = self.score(recording)
            if not self._is_drawn:
                self._is_drawn = True
                with self._results_pace.working():
                    parts = self._page.results(recording, score)
        if self._links_pace.is_due:
            with self._sparing_the_run(), self._links_pace.working():
                self._page.lay_out_links(recording)
        if self._status_pace.is_due:
            with self._sparing_the_run(), self._status_pace.working():
                parts |= self._page.status(recording, "running")
        if parts:
            self._board.post(parts)

    def note_end(self, recording: Recording) -> None:
        """Scoring and saving a large run takes a while."""
        self._score = None
        if self._board.is_watched:
            with self._sparing_the_run():
                self._board.post(self._page.status(recording, "writing the report"))

    def close(self) -> None:
        self._board.end(self._report if self._report and self._report.is_file() else None)
        try:
            self._board.wait_until_unwatched(_HANDOVER_SECONDS)
        finally:
            self._server.close()

    @contextlib.contextmanager
    def _sparing_the_run(self) -> Iterator[None]:
        """A run is worth more than its page, so no error in drawing ends it."""
        try:
            yield
        except Exception as error:
            if not self._has_warned:
                self._notice(f"warning: the live page could not be brought up to date: {error!r}. The run goes on")
            self._has_warned = True
