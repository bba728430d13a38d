"""Grants a limiter's places to threads and event loops, under one lock. Each call in flight holds one place."""

import math
import threading

from .admission import SUCCEEDED, Admission, Outcome
from .sampling import Call
from .waiters import Waiter, WaitingLine

_SHORTEST_SLEEP_SECONDS = 1e-6  # a timer that fires early by a rounding error must not be reset to the same time


class Overloaded(Exception):  # noqa: N818 - it names the backend's state, not a mistake by the caller
    """Raised when a `Limiter` cannot grant a slot within `max_wait`. The request was not sent."""


class Places:
    """The places and their waiters.

    Whenever the lock is free, the first waiter either needs a call to end, or has a timer for when it may begin.
    """

    def __init__(self, admission: Admission) -> None:
        self.admission = admission
        self.line = WaitingLine()
        self.lock = threading.RLock()  # the garbage collector may close an abandoned coroutine while this is held

    def try_to_enter(self, call: Call, now: float) -> bool:
        with self.lock:
            if self.line.waiters or self.admission.opens_at(now, now, 1) > now:
                return False
            self.admission.begin(call, now)
            return True

    def seconds_to_sleep(self, waiter: Waiter, now: float) -> float | None:
        """Returns how long the waiter should sleep, or None once it has a place. The first call puts it in line."""
        with self.lock:
            if not waiter.has_place:
                waiter.prepare()
                waiter.looks_at = -math.inf
                self.line.waiters[waiter] = None
                opens_at = self._hand_on(now)
            if waiter.has_place:
                return None
            if now >= waiter.deadline or self.admission.backoff.next_at > waiter.deadline:
                raise Overloaded(self._explain(waiter, now))
            waiter.looks_at = min(waiter.deadline, opens_at if waiter is self.line.first(now) else math.inf)
            return max(waiter.looks_at - now, _SHORTEST_SLEEP_SECONDS)

    def abandon(self, waiter: Waiter, now: float) -> None:
        """Removes a waiter that gave up or was cancelled, and frees its place if it had just been given one."""
        with self.lock:
            self.line.waiters.pop(waiter, None)
            if waiter.has_place:
                waiter.has_place = False
                self.admission.end(waiter.call, now, Outcome.IGNORED)
            self._hand_on(now)

    def leave(self, call: Call, now: float, outcome: Outcome, waited_seconds: float, retry_after: float | None) -> None:
        with self.lock:
            self.admission.end(call, now, outcome, retry_after)
            if outcome is SUCCEEDED:
                self.line.doomed_calls = 0
            elif outcome is Outcome.CANCELLED:
                self.line.on_cancelled(now, waited_seconds, now - call.began_at)
            if self.line.waiters:
                self._hand_on(now)

    def pause_until(self, resume_at: float) -> None:
        with self.lock:
            self.admission.backoff.hold_until(resume_at)

    def _hand_on(self, now: float) -> float:
        """Gives places to the waiters that may begin, and returns when the first remaining one may."""
        waiters, admission = self.line.waiters, self.admission
        while waiters:
            waiter = self.line.first(now)
            opens_at = admission.opens_at(now, waiter.asked_at, len(waiters))
            if opens_at <= now:
                del waiters[waiter]
                if waiter.wake():
                    admission.begin(waiter.call, now)
                    waiter.has_place = True
            elif opens_at >= waiter.looks_at:
                return opens_at
            elif waiter.wake():  # wake it so that it sets an earlier timer
                waiter.looks_at = -math.inf
                return opens_at
            else:
                del waiters[waiter]
        return math.inf

    def _explain(self, waiter: Waiter, now: float) -> str:
        admission = self.admission
        if (pause := admission.backoff.next_at - now) > 0:
            cause = f"calls are held back for another {pause:.3g} s, because the backend refused some"
        else:
            cause = f"{admission.in_flight} calls are in flight and {len(self.line.waiters) - 1} others are waiting"
        return f"no place within max_wait of {waiter.deadline - waiter.asked_at:.3g} s: {cause}"
