"""Updates the live page during a run, and gives it the report at the end.

The page is drawn on the run's own thread, because only that thread may read the recording. Drawing is the page's only
cost to the run. So nothing is drawn while no browser is watching, and parts that take longer are drawn less often.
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

# Each pace is the minimum seconds between two updates, and the largest fraction of the launcher's time for them.
_STATUS_PACE = 0.5, 0.007
_LINKS_PACE = 1.0, 0.008
_RESULTS_PACE = 1.0, 0.02  # for scoring, and for drawing the score

_HANDOVER_SECONDS = 3.0  # how long open pages may delay the command's exit after the results are saved


class Watcher:
    """The live page of one run. Creating it raises `InputError` if the port cannot be bound."""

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
        self._is_drawn = False  # whether that score has been drawn
        self._has_warned = False
        self._report: Path | None = None

    def begin(self, recording: Recording, report: Path) -> None:
        """Starts serving the page. `report` is the path at which the run will save its report."""
        self._report = report
        self._board.post(self._page.results(None) | self._page.status(recording, "starting"))
        self._server.start()
        self._notice(f"Watch the run at {self._server.url}")

    def score(self, recording: Recording) -> Score | None:
        """Returns a recent score. The terminal uses it too, so that the run is not scored twice."""
        if self._results_pace.is_due:
            with self._results_pace.working():
                self._score, self._is_drawn = self._work_out_score(recording), False
        return self._score

    def update(self, recording: Recording) -> None:
        if not self._board.is_watched:
            return
        parts = {}
        with self._warning_on_error():
            score = self.score(recording)
            if not self._is_drawn:
                self._is_drawn = True
                with self._results_pace.working():
                    parts = self._page.results(score)
        if self._links_pace.is_due:
            with self._warning_on_error(), self._links_pace.working():
                self._page.lay_out_links(recording)
        if self._status_pace.is_due:
            with self._warning_on_error(), self._status_pace.working():
                parts |= self._page.status(recording, "running")
        if parts:
            self._board.post(parts)

    def note_end(self, recording: Recording) -> None:
        """Tells the page that the report is being written, which takes a while for a large run."""
        self._score = None
        if self._board.is_watched:
            with self._warning_on_error():
                self._board.post(self._page.status(recording, "writing the report"))

    def close(self) -> None:
        self._board.end(self._report if self._report and self._report.is_file() else None)
        try:
            self._board.wait_until_unwatched(_HANDOVER_SECONDS)
        finally:
            self._server.close()

    @contextlib.contextmanager
    def _warning_on_error(self) -> Iterator[None]:
        """Turns an error in drawing the page into a warning, so that it does not end the run."""
        try:
            yield
        except Exception as error:
            if not self._has_warned:
                self._notice(f"warning: the live page could not be brought up to date: {error!r}. The run goes on")
            self._has_warned = True
