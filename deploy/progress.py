"""Progress on standard error: a bar on a terminal, and a plain line now and then elsewhere."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from time import perf_counter

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeRemainingColumn

from ..analysis.recording import Recording
from ..protocol.text import printable
from ..scenarios.scenario import Scenario

_LINE_SECONDS = 5.0


@contextlib.contextmanager
def progress(scenario: Scenario) -> Iterator[Callable[[Recording], None]]:
    length = scenario.conditions.length
    unit = "round" if scenario.algorithm.length_key == "rounds" else "time"
    name = printable(scenario.name)

    def position(recording: Recording) -> str:
        return f"{name}: {unit} {recording.reached:,.0f} of {length:,.10g}"

    console = Console(stderr=True)
    if console.is_interactive:
        columns = (TextColumn("{task.description}", markup=False), BarColumn(), TimeRemainingColumn())
        with Progress(*columns, console=console, transient=True, refresh_per_second=4, redirect_stdout=False) as bar:
            task = bar.add_task(f"{name}: starting", total=length)
            yield lambda recording: bar.update(task, completed=recording.reached, description=position(recording))
        return

    line_due_at = perf_counter() + _LINE_SECONDS

    def print_line(recording: Recording) -> None:
        nonlocal line_due_at
        if perf_counter() >= line_due_at:
            line_due_at = perf_counter() + _LINE_SECONDS
            print(position(recording), file=sys.stderr, flush=True)

    yield print_line
