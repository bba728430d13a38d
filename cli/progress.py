"""Progress on standard error: a bar on a terminal, and otherwise a plain line every few seconds."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from time import perf_counter

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeRemainingColumn

from apportion.deploy.pace import Pace
from apportion.problems.scoring.recording import Recording
from apportion.problems.words import percent, size
from apportion.protocol.text import printable
from apportion.scenarios.scenario import Scenario

_LINE_SECONDS = 5.0
_SCORE_SECONDS = 0.5
_SCORING_PART = 0.03  # the fraction of the launcher's time that may go into scoring the run so far

_Show = Callable[[Callable[[], str], float, float], None]
"""Takes a function that describes the progress, the amount done, and the total amount."""


@contextlib.contextmanager
def _showing(name: str) -> Iterator[_Show]:
    console = Console(stderr=True)
    if console.is_interactive:
        columns = (TextColumn("{task.description}", markup=False), BarColumn(None), TimeRemainingColumn())
        with Progress(*columns, console=console, transient=True, refresh_per_second=4, redirect_stdout=False) as bar:
            task = bar.add_task(f"{name}: starting", total=None)
            yield lambda words, done, total: bar.update(
                task, completed=done, total=total, description=f"{name}: {words()}"
            )
        return

    line_due_at = perf_counter() + _LINE_SECONDS

    def print_line(words: Callable[[], str], done: float, total: float) -> None:
        nonlocal line_due_at
        if perf_counter() >= line_due_at:
            print(f"{name}: {words()}", file=sys.stderr, flush=True)
            line_due_at = perf_counter() + _LINE_SECONDS

    yield print_line


@contextlib.contextmanager
def run_progress(scenario: Scenario) -> Iterator[Callable[[Recording, Callable[[], float | None]], None]]:
    length = scenario.conditions.length
    unit = "round" if scenario.algorithm.length_key == "rounds" else "time"
    scored, pace = "", Pace(_SCORE_SECONDS, _SCORING_PART)

    def words(recording: Recording, distance: Callable[[], float | None]) -> str:
        nonlocal scored
        if pace.is_due:
            with pace.working():
                scored = "" if (so_far := distance()) is None else f", distance {percent(so_far)}"
        return f"{unit} {recording.reached:,.0f} of {length:,.10g}{scored}, {size(recording.wire_bytes())} sent"

    with _showing(printable(scenario.name)) as show:
        yield lambda recording, distance: show(lambda: words(recording, distance), recording.reached, length)


@contextlib.contextmanager
def study_progress(name: str) -> Iterator[Callable[[int, int], None]]:
    with _showing(name) as show:
        yield lambda done, total: show(lambda: f"{done:,} of {total:,} runs", done, total)
