"""The callers that wait for a place, in threads and in event loops.

A limiter has no thread or task of its own. Each waiter sleeps in its own thread or loop, and checks again when it is
woken or its timer expires.
"""

import asyncio
import math
import threading
from collections import OrderedDict

from .sampling import Call

_DOOMED_CALLS = 4
_WAITS_OUT_OF_ORDER = 20


class Waiter:
    """One waiting caller. Everything except `sleep` is used under the limiter's lock."""

    def __init__(self, call: Call, asked_at: float, deadline: float) -> None:
        self.call, self.asked_at, self.deadline = call, asked_at, deadline
        self.has_place = False
        self.looks_at = -math.inf  # when its own timer will next wake it

    def prepare(self) -> None:
        """Prepares for a sleep, so that any later `wake` ends it."""
        raise NotImplementedError

    def wake(self) -> bool:
        """Wakes the waiter. Returns False if it can never run again."""
        raise NotImplementedError


class ThreadWaiter(Waiter):
    _woken: threading.Event

    def prepare(self) -> None:
        self._woken = threading.Event()

    def wake(self) -> bool:
        self._woken.set()
        return True

    def sleep(self, seconds: float) -> None:
        self._woken.wait(min(seconds, threading.TIMEOUT_MAX))


class LoopWaiter(Waiter):
    """A waiter in an event loop. It uses the loop's timers, so a loop on virtual time can drive it."""

    _woken: "asyncio.Future[None]"

    def prepare(self) -> None:
        self._woken = asyncio.get_running_loop().create_future()

    def wake(self) -> bool:
        try:
            self._woken.get_loop().call_soon_threadsafe(_resolve, self._woken)
        except RuntimeError:  # its loop has closed
            return False
        return True

    async def sleep(self, seconds: float) -> None:
        woken = self._woken
        timer = woken.get_loop().call_later(seconds, _resolve, woken) if seconds < math.inf else None
        try:
            await woken
        finally:
            if timer:
                timer.cancel()


def _resolve(woken: "asyncio.Future[None]") -> None:
    if not woken.done():
        woken.set_result(None)


class WaitingLine:
    """The waiters, served first come, first served, unless that would make all of them time out.

    Under overload, callers with a time-out reach the front just as their time runs out. So once several in a row have
    been cancelled soon after getting their place, the newest are served first for a while.
    """

    def __init__(self) -> None:
        self.waiters: OrderedDict[Waiter, None] = OrderedDict()
        self.doomed_calls = 0
        self._newest_first_until = -math.inf

    def first(self, now: float) -> Waiter:
        return next(reversed(self.waiters) if now < self._newest_first_until else iter(self.waiters))

    def on_cancelled(self, now: float, waited_seconds: float, held_seconds: float) -> None:
        if waited_seconds > held_seconds:
            self.doomed_calls += 1
            if self.doomed_calls >= _DOOMED_CALLS:
                self._newest_first_until = now + _WAITS_OUT_OF_ORDER * waited_seconds
