"""Runs the trials of a study: on every core, on a Dask cluster, or one after another as real processes."""

import contextlib
import multiprocessing
import os
import signal
import sys
import threading
import types
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent import futures
from dataclasses import dataclass, replace

from apportion.inputs.errors import InputError
from apportion.report.verdict import is_proven

from .dask_workers import on_dask
from .outcome import Outcome
from .trials import StudyError, Trial, run_trial

_MOST_WORKERS = 61 if sys.platform == "win32" else 1024  # in one process pool


@dataclass(frozen=True, kw_only=True)
class Workers:
    """Where a study's trials run."""

    sim: bool = True
    scheduler: str | None = None  # Dask's address
    on_progress: Callable[[int, int], None] = lambda done, total: None
    on_warning: Callable[[str], None] = lambda text: None
    pool: futures.Executor | None = None

    @contextlib.contextmanager
    def kept_alive(self) -> Iterator["Workers"]:
        """Keeps one pool of worker processes for a study with several stages, so that they start only once."""
        with _process_pool() as pool:
            yield replace(self, pool=pool)

    def each(self, trials: Sequence[Trial]) -> Iterator[tuple[int, Outcome]]:
        """Each trial's position and outcome, as they finish."""
        if self.scheduler is not None and not self.sim:
            raise InputError("--scheduler runs the simulator, and does not go with --cluster")
        self.on_progress(0, len(trials))
        if self.scheduler is not None:
            finished = on_dask(trials, self.scheduler)
        elif self.sim and min(_cores(), len(trials)) > 1 and not any(map(_is_of_this_process, trials)):
            finished = _on_every_core(trials, self.pool)
        else:
            finished = ((position, run_trial(trial, sim=self.sim)) for position, trial in enumerate(trials))
        with contextlib.closing(finished):
            for done, each in enumerate(finished, start=1):
                if "certificate" in (summary := each[1].summary) and not is_proven(summary):
                    self.on_warning(f"{summary['scenario']}: distances are from an optimum that is not proven")
                yield each
                self.on_progress(done, len(trials))

    def all(self, trials: Sequence[Trial]) -> list[Outcome]:
        return [outcome for _, outcome in sorted(self.each(trials), key=lambda each: each[0])]


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _on_every_core(
    trials: Sequence[Trial], kept: futures.Executor | None
) -> Generator[tuple[int, Outcome], None, None]:
    with contextlib.nullcontext(kept) if kept else _process_pool() as pool:
        try:
            with _main_module_hidden():  # a worker starts when a trial is submitted
                pending = {pool.submit(run_trial, trial): position for position, trial in enumerate(trials)}
            for future in futures.as_completed(pending):
                yield pending.pop(future), future.result()
        except futures.BrokenExecutor as error:
            raise StudyError("a worker process was killed, perhaps because memory ran out") from error


@contextlib.contextmanager
def _process_pool() -> Iterator[futures.Executor]:
    others = set(multiprocessing.active_children())
    pool = futures.ProcessPoolExecutor(
        min(_cores(), _MOST_WORKERS), multiprocessing.get_context("spawn"), _serve_parent
    )
    try:
        yield pool
    finally:
        for worker in set(multiprocessing.active_children()) - others:
            worker.terminate()
        pool.shutdown()


def _is_of_this_process(trial: Trial) -> bool:
    """An algorithm that is defined in a script or a notebook cannot be imported by a worker."""
    return str(trial.data.document["algorithm"]).startswith("__main__:")


@contextlib.contextmanager
def _main_module_hidden() -> Iterator[None]:
    """Hides `__main__` while workers start. Otherwise each would run the user's script, and so the study, again."""
    main, sys.modules["__main__"] = sys.modules["__main__"], types.ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


def _serve_parent() -> None:
    """Makes a worker ignore Ctrl-C, which its parent handles, and exit when its parent does."""

    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()
