"""Shares a backend among programs that do not communicate with each other. It needs only the standard library."""

import contextlib
import functools
import inspect
import math
import time
from collections.abc import Callable, Iterator
from typing import Any, Self, TypeVar, cast

from .admission import SUCCEEDED, Admission, Outcome
from .places import Overloaded, Places
from .sampling import SHORTEST_SECONDS, Call
from .waiters import LoopWaiter, ThreadWaiter, Waiter

__all__ = ["Limiter", "Overloaded", "Slot"]

Function = TypeVar("Function", bound=Callable[..., Any])
WaiterT = TypeVar("WaiterT", bound=Waiter)


def _now() -> float:
    return time.perf_counter()


class Limiter:
    """Limits this program's concurrent requests to a backend, and backs off when they fail.

    The limit adapts so that about `queue_limit` of the requests are waiting in the backend's queue. Wrap each request
    in `slot()`, or use the limiter as a decorator. One limiter may serve any mix of threads and event loops.

    - `queue_limit` is the target number of queued requests. Programs that share a backend get throughput in proportion
      to it.
    - `unloaded_seconds` is the mean time that a request takes when there is no queue. If it is None, the limiter
      estimates it, unless the backend's own waits are reported with `Slot.waited`.
    - `max_wait` is the longest that a caller waits for a slot, in seconds. A caller that would wait longer gets
      `Overloaded`. By default there is no bound.
    - `min_limit` and `max_limit` bound the limit on requests in flight. By default it has no upper bound.

    Raises `ValueError` if an argument is out of range.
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
        """The current limit on requests in flight. No slot is granted while this many are held."""
        with self._places.lock:
            return math.ceil(self._places.admission.limit(_now()))

    @property
    def in_flight(self) -> int:
        """The number of slots that are held."""
        return self._places.admission.in_flight

    @property
    def waiting(self) -> int:
        """The number of callers that are waiting for a slot."""
        return len(self._places.line.waiters)

    @property
    def unloaded_seconds(self) -> float | None:
        """The mean time of a request with no queue, as given or estimated. None until there is an estimate."""
        return self._places.admission.delay_limit.unloaded_seconds

    def slot(self, max_wait: float | None = None) -> "Slot":
        """Returns a `Slot` for one request. Use `async with limiter.slot():`, or a plain `with` in a thread.

        Entering the block waits until the request may begin. `max_wait`, in seconds, overrides the limiter's own.
        """
        return Slot(self._places, self._max_wait if max_wait is None else _checked_wait(max_wait))

    def __call__(self, function: Function) -> Function:
        """Decorates a function or coroutine function so that each call runs in a slot."""
        return self.slot()(function)


class Slot:
    """Permission to send one request, as `Limiter.slot` returns it. Use it in a `with` or an `async with`.

    Entering the block waits for the request's turn, or raises `Overloaded`. The time spent in the block is taken as the
    response time. An exception that leaves the block counts as a failure of the backend, unless `ignore` was called.
    """

    __slots__ = ("_call", "_max_wait", "_outcome", "_places", "_resume_at", "_waited_seconds")

    def __init__(self, places: Places, max_wait: float) -> None:
        self._places, self._max_wait = places, max_wait
        self._call: Call | None = None  # set while the slot is waited for or held
        self._outcome: Outcome | None = None
        self._resume_at: float | None = None
        self._waited_seconds = 0.0  # how long the caller waited for the slot

    def failed(self, retry_after: float | None = None) -> None:
        """Reports that the backend refused the request, as with HTTP status 429 or 503.

        If `retry_after` is given, the limiter starts no request for that many seconds.
        """
        if retry_after is not None and not 0 <= retry_after < math.inf:
            raise ValueError(f"retry_after must be a number of seconds, 0 or more, not {retry_after!r}")
        self._outcome = Outcome.FAILED
        if retry_after:
            self._resume_at = _now() + retry_after
            self._places.pause_until(self._resume_at)

    def ignore(self) -> None:
        """Tells the limiter to learn nothing about the backend's load from this request, even if it raises."""
        self._outcome = Outcome.IGNORED

    def waited(self, seconds: float) -> None:
        """Reports how many seconds the request waited in the backend's queue, if the backend says so."""
        if not 0 <= seconds < math.inf:
            raise ValueError(f"a wait must be a number of seconds, 0 or more, not {seconds!r}")
        if self._call:
            self._call.reported_wait = seconds

    async def __aenter__(self) -> Self:
        if waiter := self._try_to_enter(LoopWaiter):
            with self._waiting(waiter):
                while (seconds := self._places.seconds_to_sleep(waiter, _now())) is not None:
                    await waiter.sleep(seconds)
        return self

    def __enter__(self) -> Self:
        if waiter := self._try_to_enter(ThreadWaiter):
            with self._waiting(waiter):
                while (seconds := self._places.seconds_to_sleep(waiter, _now())) is not None:
                    waiter.sleep(seconds)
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
        """Decorates a function so that each call runs in a new slot with the same `max_wait`."""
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

    def _try_to_enter(self, waiter_class: type[WaiterT]) -> WaiterT | None:
        """Takes a place and returns None if one is free. Otherwise returns a waiter for the caller to sleep on."""
        if self._call is not None:
            raise RuntimeError("this slot is in use. Call limiter.slot() once for each request.")
        self._call, self._waited_seconds, now = Call(), 0.0, _now()
        if self._places.try_to_enter(self._call, now):
            return None
        return waiter_class(self._call, now, now + self._max_wait)

    @contextlib.contextmanager
    def _waiting(self, waiter: Waiter) -> Iterator[None]:
        """Starts the call's clock when the wait ends, or leaves the line if the wait raises."""
        try:
            yield
        except BaseException:
            self._call = None
            self._places.abandon(waiter, _now())
            raise
        waiter.call.began_at = _now()
        self._waited_seconds = waiter.call.began_at - waiter.asked_at


def _checked_wait(seconds: float) -> float:
    if not seconds >= 0:
        raise ValueError(f"max_wait must be a number of seconds, 0 or more, not {seconds!r}")
    return seconds
