"""Shares a backend among programs that never talk to each other, by the rule of `delay-window`."""

import asyncio
import contextlib
import math
import random
import threading
import time
from collections import deque
from collections.abc import Callable
from types import TracebackType
from typing import Self

from apportion.agents.flow.window import Window

from .baseline import Baseline

_PROBE_TRIPS = 16  # a probe whose request hangs is given up after so many round trips
_LEAST_PROBE_SECONDS = 0.1

_now, _time_of_day = time.perf_counter, time.time


class Limiter:
    """Keeps about `queue_limit` of this program's requests waiting at the backend.

    Programs that share the backend get throughput in proportion to their `queue_limit`. `unloaded_seconds` is the mean
    time that a request takes with no queue. Without it the limiter estimates that, unless the backend reports waits.
    One limiter may serve any mix of threads and event loops.
    """

    def __init__(self, queue_limit: float, *, unloaded_seconds: float | None = None) -> None:
        if not 0 < queue_limit < math.inf:
            raise ValueError(f"queue_limit must be a number above 0, not {queue_limit!r}")
        if unloaded_seconds is not None and not 0 <= unloaded_seconds < math.inf:
            raise ValueError(f"unloaded_seconds must be a number, 0 or more, not {unloaded_seconds!r}")
        self._window = Window(float(queue_limit))
        self._baseline = Baseline()
        self._draw = random.Random().random
        self._lock = threading.Lock()  # guards all that follows, the window and the baseline
        self._places = int(self._window.size)  # 0 during a probe
        self._in_flight = 0
        self._waiting: deque[Slot] = deque()  # while any wait, there is no free place
        self._probe_at = _now() + self._baseline.seconds_to_probe(_time_of_day())
        self._probe_timer: threading.Timer | None = None
        self._prober: Slot | None = None
        if unloaded_seconds is not None:
            self._baseline.seconds, self._baseline.is_probed, self._probe_at = unloaded_seconds, True, math.inf

    @property
    def limit(self) -> int:
        """No slot is given while this many are held."""
        return math.ceil(self._window.size)

    @property
    def in_flight(self) -> int:
        return self._in_flight

    @property
    def unloaded_seconds(self) -> float | None:
        """As given or estimated; None before the first few replies."""
        return self._baseline.seconds if self._baseline.seconds < math.inf else None

    def slot(self) -> "Slot":
        """For one request: `async with limiter.slot():`, or `with` in a thread."""
        return Slot(self)

    def _take(self, slot: "Slot") -> bool:
        if self._in_flight >= self._places:
            if self._probe_timer is None or self._prober is not None:
                return False
            self._prober = slot
        self._in_flight += 1
        slot._is_held = True
        return True

    def _hand_on(self) -> None:
        while self._waiting and self._take(self._waiting[0]):
            slot = self._waiting.popleft()
            try:
                slot._wake()
            except RuntimeError:  # its event loop has closed
                self._give_back(slot)

    def _give_back(self, slot: "Slot") -> None:
        self._in_flight -= 1
        slot._is_held = False
        if slot is self._prober:
            self._prober = None

    def _abandon(self, slot: "Slot") -> None:
        """It was cancelled while it waited, perhaps just as it got its place."""
        with self._lock:
            if slot._is_held:
                self._give_back(slot)
            else:
                with contextlib.suppress(ValueError):
                    self._waiting.remove(slot)
            self._hand_on()

    def _release(self, slot: "Slot", error: type[BaseException] | None) -> None:
        now, window, baseline = _now(), self._window, self._baseline
        seconds = now - slot._began_at
        with self._lock:
            if slot._has_failed or (error is not None and issubclass(error, Exception)):
                window.on_failure()
            elif error is not None:  # cancelled: it says something only if it had already taken long
                if seconds > window.round_trip > 0:
                    window.on_failure()
            elif slot._waited is not None:
                window.on_return(min(slot._waited, seconds), seconds, self._in_flight >= self._places)
            elif self._probe_timer is not None:
                if slot is self._prober and baseline.measure(seconds):
                    self._end_probe()
            else:
                if not baseline.is_probed:
                    baseline.guess(seconds)
                waited = seconds - baseline.seconds if baseline.seconds < math.inf else 0.0
                window.on_return(waited, seconds, self._in_flight >= self._places)
                if now >= self._probe_at:
                    self._begin_probe(now)
            self._give_back(slot)
            if self._probe_timer is None:
                self._places = window.places(self._draw())
            if self._waiting:
                self._hand_on()

    def _begin_probe(self, now: float) -> None:
        longest = max(_PROBE_TRIPS * self._window.round_trip, _LEAST_PROBE_SECONDS)
        if now > self._probe_at + longest:  # it was idle then, and alone it would measure the others' queue
            self._probe_at = now + self._baseline.seconds_to_probe(_time_of_day())
            return
        self._places, self._probe_timer = 0, threading.Timer(longest, self._give_up_probe)
        self._probe_timer.daemon = True
        self._probe_timer.start()

    def _give_up_probe(self) -> None:
        with self._lock:
            if self._probe_timer is threading.current_thread():
                self._end_probe()
                self._hand_on()

    def _end_probe(self) -> None:
        assert self._probe_timer is not None
        self._probe_timer.cancel()
        self._baseline.end_probe()
        self._probe_timer = self._prober = None
        self._places = self._window.places(self._draw())
        self._probe_at = _now() + self._baseline.seconds_to_probe(_time_of_day())


class Slot:
    """A place for one request. An exception that leaves its block counts as a failure of the backend."""

    __slots__ = ("_began_at", "_has_failed", "_is_held", "_limiter", "_waited", "_wake")

    def __init__(self, limiter: Limiter) -> None:
        self._limiter = limiter
        self._is_held = self._has_failed = False
        self._waited: float | None = None
        self._began_at: float
        self._wake: Callable[[], object]

    def failed(self) -> None:
        """The backend turned the request away, as with status 429 or 503. That lowers the limit."""
        self._has_failed = True

    def waited(self, seconds: float) -> None:
        """The backend says that the request waited this long in its queue."""
        if not 0 <= seconds < math.inf:
            raise ValueError(f"a wait must be a number of seconds, 0 or more, not {seconds!r}")
        self._waited = seconds

    async def __aenter__(self) -> Self:
        limiter = self._limiter
        with limiter._lock:
            if not limiter._waiting and limiter._take(self):
                self._began_at = _now()
                return self
            loop = asyncio.get_running_loop()
            turn: asyncio.Future[None] = loop.create_future()
            self._wake = lambda: loop.call_soon_threadsafe(_resolve, turn)
            limiter._waiting.append(self)
        try:
            await turn
        except BaseException:
            limiter._abandon(self)
            raise
        self._began_at = _now()
        return self

    async def __aexit__(self, error: type[BaseException] | None, _: object, __: TracebackType | None) -> None:
        self._limiter._release(self, error)

    def __enter__(self) -> Self:
        limiter = self._limiter
        with limiter._lock:
            if not limiter._waiting and limiter._take(self):
                self._began_at = _now()
                return self
            turn = threading.Event()
            self._wake = turn.set
            limiter._waiting.append(self)
        try:
            turn.wait()
        except BaseException:
            limiter._abandon(self)
            raise
        self._began_at = _now()
        return self

    def __exit__(self, error: type[BaseException] | None, _: object, __: TracebackType | None) -> None:
        self._limiter._release(self, error)


def _resolve(turn: "asyncio.Future[None]") -> None:
    if not turn.done():
        turn.set_result(None)
