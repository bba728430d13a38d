"""Runs a study's trials on a Dask cluster. Unlike Dask itself, it gives up if the workers or the scheduler are gone."""

import contextlib
import importlib
import logging
import time
from collections.abc import Generator, Iterator, Sequence
from concurrent import futures
from typing import Any

from apportion.inputs.errors import InputError
from apportion.protocol.text import quote

from .outcome import Outcome
from .trials import StudyError, Trial, run_trial

_PATIENCE_SECONDS = 5  # how long to wait for the scheduler's answer, and for a first worker
_POLL_SECONDS = 1
_PACKAGE = "apportion.studies.trials"
_INSTALL = "Install it with: pip install 'apportion[dask]'"


def on_dask(trials: Sequence[Trial], address: str) -> Generator[tuple[int, Outcome], None, None]:
    try:
        distributed: Any = importlib.import_module("distributed")
    except ImportError:
        raise InputError(f"--scheduler needs Dask. {_INSTALL}") from None
    where = f"the Dask scheduler at {quote(address)}"
    with _dask_quiet():
        try:
            client = distributed.Client(address, timeout=_PATIENCE_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"--scheduler {quote(address)}: no Dask scheduler answers there: {error}") from None
        try:
            _require_workers(client, where)
            _require_package(client, where)
            yield from _results(distributed, client, trials, where)
        except (distributed.KilledWorker, ImportError) as error:
            raise StudyError(f"a worker of {where} could not finish a run: {error!r:.300}") from None
        except (futures.CancelledError, OSError, distributed.client.ClosedClientError):
            raise StudyError(f"{where} has stopped answering") from None
        finally:
            with contextlib.suppress(OSError):
                client.close(timeout=_POLL_SECONDS)


def _results(distributed: Any, client: Any, trials: Sequence[Trial], where: str) -> Iterator[tuple[int, Outcome]]:
    pending = {client.submit(run_trial, trial, pure=False): position for position, trial in enumerate(trials)}
    completed = distributed.as_completed(list(pending), loop=client.loop)
    checked_at = time.monotonic()
    while pending:
        for future in completed.next_batch(block=False):
            yield pending.pop(future), future.result(timeout=_PATIENCE_SECONDS * 12)
        time.sleep(0.05)
        if pending and time.monotonic() - checked_at > _POLL_SECONDS:
            _require_workers(client, where)
            checked_at = time.monotonic()


def _require_workers(client: Any, where: str) -> None:
    """Raises `OSError` if the scheduler does not answer."""
    give_up_at = time.monotonic() + _PATIENCE_SECONDS
    while client.status == "running":
        if client.nthreads(callback_timeout=_PATIENCE_SECONDS):
            return
        if time.monotonic() > give_up_at:
            raise StudyError(f"{where} has no workers. Start some with `dask worker ADDRESS`")
        time.sleep(0.2)
    raise ConnectionError


def _require_package(client: Any, where: str) -> None:
    """The scheduler unpickles each task, so it needs the package as the workers do."""

    def lacks_package() -> bool:  # a local function is pickled by value, so it runs without the package
        try:
            importlib.import_module(_PACKAGE)
        except ImportError:
            return True
        return False

    if client.run_on_scheduler(lacks_package):
        raise StudyError(f"{where} cannot import apportion, which it needs as its workers do. {_INSTALL}")
    if lacking := [worker for worker, lacks in client.run(lacks_package).items() if lacks]:
        raise StudyError(f"the Dask worker at {quote(lacking[0])} cannot import apportion. {_INSTALL}")


@contextlib.contextmanager
def _dask_quiet() -> Iterator[None]:
    """Silences Dask, which would log a traceback for each failure that this module reports in one line."""
    loggers = [logging.getLogger(name) for name in ("distributed", "distributed.client", "tornado.application")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
