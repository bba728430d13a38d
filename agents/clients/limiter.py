"""Shares a backend among programs that never talk to each other. It needs only the standard library."""

import functools
import inspect
import math
import time
from collections.abc import Callable
from typing import Any, Self, TypeVar, cast

from .admission import SUCCEEDED, Admission, Outcome
from .places import Overloaded, Places
from .sampling import SHORTEST_SECONDS, Call
from .waiters import LoopWaiter, ThreadWaiter

__all__ = ["Limiter", "Overloaded", "Slot"]

Function = TypeVar("Function", bound=Callable[..., Any])


def _now() -> float:
    return time.perf_counter()


class Limiter:
    """Keeps about `queue_limit` of this program's requests waiting at the backend, and backs off when they fail.

    Programs that share the backend get throughput in proportion to their `queue_limit`. `unloaded_seconds` is the mean
    time that a request takes with no queue. Without it the limiter estimates that, unless the backend reports waits.
    A caller that would wait longer than `max_wait` seconds for a place gets `Overloaded`. The limit on requests in
    flight stays from `min_limit` to `max_limit`. One limiter may serve any mix of threads and event loops.
    """

    def __init__(
        self,
        queue_limit: float = 4,
        *,
        unloaded_seconds: float | None = None,
        max_wait: float | None = None,
        min_limit: int = 1,
        max_limit: int | None = None,
    ) -> None:
        if not 0 < queue_limit < math.inf:
            raise ValueError(f"queue_limit must be a number above 0, not {queue_limit!r}")
        if unloaded_seconds is not None and not 0 <= unloaded_seconds < math.inf:
            raise ValueError(f"unloaded_seconds must be a number, 0 or more, not {unloaded_seconds!r}")
        if min_limit < 1 or min_limit % 1:
            raise ValueError(f"min_limit must be a whole number, 1 or more, not {min_limit!r}")
        if max_limit is not None and (max_limit < min_limit or max_limit % 1):
            raise ValueError(f"max_limit must be a whole number, {min_limit} (min_limit) or more, not {max_limit!r}")
        self._max_wait = math.inf if max_wait is None else _checked_wait(max_wait)
        self._places = Places(Admission(float(queue_limit), min_limit, max_limit or math.inf, unloaded_seconds))

    @property
    def limit(self) -> int:
        """No slot is given while this many are held."""
        with self._places.lock:
            return math.ceil(self._places.admission.limit(_now()))

    @property
    def in_flight(self) -> int:
        return self._places.admission.in_flight

    @property
    def waiting(self) -> int:
        """How many callers are waiting for a place."""
        return len(self._places.line.waiters)

    @property
    def unloaded_seconds(self) -> float | None:
        """As given or estimated; None before the first few replies."""
        return self._places.admission.delay_limit.unloaded_seconds

    def slot(self, max_wait: float | None = None) -> "Slot":
        """For one request: `async with limiter.slot():`, or `with` in a thread. `max_wait` replaces the limiter's."""
        return Slot(self._places, self._max_wait if max_wait is None else _checked_wait(max_wait))

    def __call__(self, function: Function) -> Function:
        """As a decorator, runs each call of a function or coroutine function in a slot."""
        return self.slot()(function)


class Slot:
    """A place for one request. An exception that leaves its block counts as a failure of the backend."""

    __slots__ = ("_call", "_max_wait", "_outcome", "_places", "_resume_at", "_waited_seconds")

    def __init__(self, places: Places, max_wait: float) -> None:
        self._places, self._max_wait = places, max_wait
        self._call: Call | None = None  # while it is waited for or held
        self._outcome: Outcome | None = None
        self._resume_at: float | None = None
        self._waited_seconds = 0.0  # for its place

    def failed(self, retry_after: float | None = None) -> None:
        """The backend turned the request away, as with status 429 or 503. None is sent for `retry_after` seconds."""
        if retry_after is not None and not 0 <= retry_after < math.inf:
            raise ValueError(f"retry_after must be a number of seconds, 0 or more, not {retry_after!r}")
        self._outcome = Outcome.FAILED
        if retry_after:
            self._resume_at = _now() + retry_after
            self._places.pause_until(self._resume_at)

    def ignore(self) -> None:
        """The request says nothing of the backend's load, whether it returns or raises."""
        self._outcome = Outcome.IGNORED

    def waited(self, seconds: float) -> None:
        """The backend says that the request waited this long in its queue."""
        if not 0 <= seconds < math.inf:
            raise ValueError(f"a wait must be a number of seconds, 0 or more, not {seconds!r}")
        if self._call:
            self._call.reported_wait = seconds

    async def __aenter__(self) -> Self:
        call, now = self._new_call(), _now()
        if not self._places.try_to_enter(call, now):
            waiter = LoopWaiter(call, now, now + self._max_wait)
            try:
                while (seconds := self._places.seconds_to_sleep(waiter, _now())) is not None:
                    await waiter.sleep(seconds)
            except BaseException:
                self._call = None
                self._places.abandon(waiter, _now())
                raise
            call.began_at = _now()
        self._waited_seconds = call.began_at - now
        return self

    def __enter__(self) -> Self:
        call, now = self._new_call(), _now()
        if not self._places.try_to_enter(call, now):
            waiter = ThreadWaiter(call, now, now + self._max_wait)
            try:
                while (seconds := self._places.seconds_to_sleep(waiter, _now())) is not None:
                    waiter.sleep(seconds)
            except BaseException:
                self._call = None
                self._places.abandon(waiter, _now())
                raise
            call.began_at = _now()
        self._waited_seconds = call.began_at - now
        return self

    async def __aexit__(self, error: type[BaseException] | None, _: object, __: object) -> None:
        self.__exit__(error, _, __)

    def __exit__(self, error: type[BaseException] | None, _: object, __: object) -> None:
        call, outcome, now = self._call, self._outcome, _now()
        assert call is not None
        if outcome is None and error is not None:
            outcome = Outcome.FAILED if issubclass(error, Exception) else Outcome.CANCELLED
        retry_after = None if self._resume_at is None else max(self._resume_at - now, SHORTEST_SECONDS)
        self._call = self._outcome = self._resume_at = None
        self._places.leave(call, now, SUCCEEDED if outcome is None else outcome, self._waited_seconds, retry_after)

    def __call__(self, function: Function) -> Function:
        """As a decorator, runs each call in a new slot with the same `max_wait`."""
        if not callable(function) or inspect.isgeneratorfunction(function) or inspect.isasyncgenfunction(function):
            raise TypeError(f"a limiter decorates functions that return, not {function!r}. Use a slot inside it.")

        async def in_a_loop(*arguments: Any, **keywords: Any) -> Any:
            async with Slot(self._places, self._max_wait):
                return await function(*arguments, **keywords)

        def in_a_thread(*arguments: Any, **keywords: Any) -> Any:
            with Slot(self._places, self._max_wait):
                return function(*arguments, **keywords)

        is_async = any(map(inspect.iscoroutinefunction, (function, inspect.unwrap(function), type(function).__call__)))
        return cast(Function, functools.wraps(function)(in_a_loop if is_async else in_a_thread))

    def _new_call(self) -> Call:
        if self._call is not None:
            raise RuntimeError("this slot is in use. Call limiter.slot() once for each request.")
        self._call = Call()
        return self._call


def _checked_wait(seconds: float) -> float:
    if not seconds >= 0:
        raise ValueError(f"max_wait must be a number of seconds, 0 or more, not {seconds!r}")
    return seconds
