"""Paces a program's use of one resource to the rate of its share. It is thread-safe, and times are in seconds."""

import contextlib
import math
import threading
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from apportion.protocol.messages.programs import HELD_BACK

from .appetite import Appetite

_CREDIT_SECONDS = 0.05  # a credit must be used within this time
_REQUEST_SECONDS = 5.0  # after this long, a smaller request replaces a larger one as the request size


class Rates(NamedTuple):
    """A share over time: `rate` until `ends_at`, then `fallback` until `fallback_ends_at`, and then 0.

    The pacer evaluates this itself, so a lease ends on time even if the thread that renews it is stalled.
    """

    rate: float = 0.0
    ends_at: float = 0.0
    fallback: float = 0.0
    fallback_ends_at: float = 0.0

    def at(self, now: float) -> float:
        return self.rate if now < self.ends_at else self.fallback if now < self.fallback_ends_at else 0.0

    def units(self, since: float, now: float) -> float:
        leased, after = min(now, self.ends_at) - since, min(now, self.fallback_ends_at) - max(since, self.ends_at)
        return self.rate * max(leased, 0.0) + self.fallback * max(after, 0.0)


@dataclass(eq=False, slots=True)
class Call:
    """A call that has to wait. `wake` is called once it has been served or has an `error`."""

    amount: float
    wake: Callable[[], object]
    is_served: bool = False
    error: Exception | None = None


class Pacer:
    """A token bucket that serves calls in order. Its size is `saving_seconds` of its rate, plus one request."""

    def __init__(self) -> None:
        self.rates, self.saving_seconds = Rates(), 0.0
        self.request = 0.0  # the largest recent request
        self.is_idle = False  # its last appetite was 0, and no call has come since
        self._lock = threading.RLock()
        self._appetite = Appetite()
        self._calls: deque[Call] = deque()
        self._saved = self._backlog = self._refundable = self._credit = 0.0
        self._unused = self._peak_rate = 0.0  # since the last bid
        self._now = self._request_at = self._credit_ends_at = 0.0
        self._failure: Callable[[], Exception] | None = None

    def take(self, now: float, amount: float, on_activity: Callable[[], object] = lambda: None) -> bool:
        """Takes `amount` if it is available at once, and returns whether it was.

        `on_activity` is called if the amount was taken and the pacer had been idle.
        """
        with self._lock:
            if self._failure:
                raise self._failure()
            self._advance(now)
            if is_there := not self._calls and amount <= self._saved:
                self._spend(amount)
            was_idle, self.is_idle = self.is_idle, False
        if was_idle and is_there:
            on_activity()
        return is_there

    def queue(self, now: float, call: Call) -> bool:
        """Queues a call. Returns True if it is first in line, in which case `serve` must be called."""
        with self._lock:
            if self._failure:
                raise self._failure()
            self._advance(now)
            self._calls.append(call)
            self._backlog, self.is_idle = self._backlog + call.amount, False
            self._appetite.note_wait(self._backlog - self._saved)
            return len(self._calls) == 1

    def withdraw(self, now: float, call: Call) -> None:
        """Removes a call whose caller has given up. If it has just been served, its amount is refunded."""
        with self._lock:
            self._advance(now)
            if call.is_served:
                self.refund(now, call.amount)
            with contextlib.suppress(ValueError):
                self._calls.remove(call)
                self._backlog -= call.amount

    def refund(self, now: float, amount: float) -> None:
        with self._lock:
            self._advance(now)
            amount = min(amount, self._refundable)
            self._refundable -= amount
            self._appetite.note_use(-amount)
            self._saved += amount
            self._serve_calls()

    def credit(self, now: float, amount: float) -> None:
        """Adds units that were drawn from the server's bucket."""
        with self._lock:
            self._advance(now)
            self._saved += amount
            self._credit, self._credit_ends_at = amount, now + _CREDIT_SECONDS
            self._serve_calls()
            self._credit = min(self._credit, self._saved)

    def serve(self, now: float) -> float:
        """Serves the calls that are due, and returns the time at which to call this again."""
        with self._lock:
            self._advance(now)
            if not self._calls:
                return math.inf
            rate = self.rates.at(self._now)
            due_at = self._now + (self._calls[0].amount - self._saved) / rate if rate else math.inf
            return min(due_at, self.rates.ends_at) if self._now < self.rates.ends_at else due_at

    def set_rates(self, now: float, rates: Rates) -> None:
        with self._lock:
            self._advance(now)
            self.rates, self._peak_rate = rates, max(self._peak_rate, rates.rate)

    def fail(self, failure: Callable[[], Exception] | None) -> None:
        """Makes every call raise the error that `failure` builds, until this is called with None."""
        with self._lock:
            self._failure = failure
            while failure and self._calls:
                call = self._calls.popleft()
                call.error = failure()
                call.wake()
            if failure:
                self.rates, self._saved, self._backlog = Rates(), 0.0, 0.0

    def shortfall(self, now: float) -> float:
        """Returns the units that the waiting calls lack, or the recent use if that is more. It is 0 if none waits."""
        with self._lock:
            self._advance(now)
            return max(self._backlog - self._saved, self._appetite.latest_use) if self._calls else 0.0

    def appetite(self, now: float, most: float) -> float:
        """Returns the rate that the program can use. Call this once for each bid."""
        with self._lock:
            self._advance(now)
            if self._calls:
                self._appetite.note_wait(self._backlog - self._saved)
            room = self.saving_seconds * self.rates.at(self._now)
            rate = self._appetite.rate(self._now, most, self._saved, self.request, room)
            self.is_idle = not rate
            return rate

    def hand_back(self) -> float:
        """Returns the units that overflowed the bucket since the last bid, so that other programs can use them."""
        with self._lock:
            most = HELD_BACK * self.saving_seconds * self._peak_rate + self.request - self._saved
            units, self._unused, self._peak_rate = max(min(self._unused, most), 0.0), 0.0, self.rates.rate
            return units

    def _advance(self, now: float) -> None:
        """Fills the bucket up to `now`. Time never goes back, though another thread may have passed a later one."""
        now = max(now, self._now)
        request = max(self.request, self._calls[0].amount) if self._calls else self.request
        most = self.saving_seconds * self.rates.at(now) + request + self._credit * (now < self._credit_ends_at)
        units, self._now = self._saved + self.rates.units(self._now, now), now
        self._saved, self._unused = min(units, most), self._unused + max(units - most, 0.0)
        self._serve_calls()

    def _serve_calls(self) -> None:
        while self._calls and self._calls[0].amount <= self._saved:
            call = self._calls.popleft()
            self._backlog = self._backlog - call.amount if self._calls else 0.0
            self._spend(call.amount)
            call.is_served = True
            call.wake()

    def _spend(self, amount: float) -> None:
        self._saved -= amount
        self._refundable += amount
        self._appetite.note_use(amount)
        if amount >= self.request or self._now - self._request_at > _REQUEST_SECONDS:
            self.request, self._request_at = amount, self._now
