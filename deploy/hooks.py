"""Connects a run to the user: callbacks for progress and notices, and the handling of Ctrl-C."""

import signal
import threading
from collections.abc import Callable
from types import FrameType
from typing import Any, Self

from apportion.problems.scoring.recording import Recording


class LauncherHooks:
    """Inside its `with` block, SIGINT and SIGTERM only set `interrupted`, so a run can stop and save its results."""

    def __init__(
        self,
        progress: Callable[[Recording], None] = lambda recording: None,
        notice: Callable[[str], None] = lambda text: None,
    ) -> None:
        self.progress = progress
        self.notice = notice
        self.interrupted = False
        self._handlers: dict[signal.Signals, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            self._handlers = {each: signal.signal(each, self._interrupt) for each in (signal.SIGINT, signal.SIGTERM)}
        return self

    def __exit__(self, *exception: object) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _interrupt(self, number: int, frame: FrameType | None) -> None:
        self.interrupted = True
