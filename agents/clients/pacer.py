"""Lets a program take one resource at the rate of its share. Any thread may call it, with the time in seconds."""

import contextlib
import math
import threading
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from apportion.protocol.messages.programs import HELD_BACK

from .appetite import Appetite

_CREDIT_SECONDS = 0.05  # within which a credit must be used
_REQUEST_SECONDS = 5.0  # after which a smaller request takes the place of a larger one


class Rates(NamedTuple):
    """A share over time: `rate` until `ends_at`, then `fallback` until `fallback_ends_at`, and then nothing.

    The pacer works this out by itself, so a lease ends on time even if the thread that renews it stands still.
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
    """A token bucket that serves its calls in order. It holds `saving_seconds` of its rate, and one request besides."""

    def __init__(self) -> None:
        self.rates, self.saving_seconds = Rates(), 0.0
        self.request = 0.0  # the largest of the latest
        self.is_idle = False  # its last appetite was 0, and no call has come since
        self._lock = threading.RLock()
        self._appetite = Appetite()
        self._calls: deque[Call] = deque()
        self._saved = self._backlog = self._refundable = self._credit = 0.0
        self._unused = self._peak_rate = 0.0  # since the last bid
        self._now = self._request_at = self._credit_ends_at = 0.0
        self._failure: Callable[[], Exception] | None = None

    def take(self, now: float, amount: float, on_activity: Callable[[], object] = lambda: None) -> bool:
        """If it can be had at once. `on_activity` is called if the pacer was idle."""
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
        """True if it is first in line, in which case `serve` is due."""
        with self._lock:
            if self._failure:
                raise self._failure()
            self._advance(now)
            self._calls.append(call)
            self._backlog, self.is_idle = self._backlog + call.amount, False
            self._appetite.note_wait(self._backlog - self._saved)
            return len(self._calls) == 1

    def withdraw(self, now: float, call: Call) -> None:
        """Its caller has given up, and so has no use for what it may just have been served."""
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
        """Takes units from the server's own bucket."""
        with self._lock:
            self._advance(now)
            self._saved += amount
            self._credit, self._credit_ends_at = amount, now + _CREDIT_SECONDS
            self._serve_calls()
            self._credit = min(self._credit, self._saved)

    def serve(self, now: float) -> float:
        """Serves the calls that are due, and returns when to come again."""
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
        """Each call raises such an error, until this is called with None."""
        with self._lock:
            self._failure = failure
            while failure and self._calls:
                call = self._calls.popleft()
                call.error = failure()
                call.wake()
            if failure:
                self.rates, self._saved, self._backlog = Rates(), 0.0, 0.0

    def shortfall(self, now: float) -> float:
        """The units that would serve the waiting calls, or as many as it has just been using. 0 if none waits."""
        with self._lock:
            self._advance(now)
            return max(self._backlog - self._saved, self._appetite.latest_use) if self._calls else 0.0

    def appetite(self, now: float, most: float) -> float:
        """The rate that the program has use for. Call it once for each bid."""
        with self._lock:
            self._advance(now)
            if self._calls:
                self._appetite.note_wait(self._backlog - self._saved)
            room = self.saving_seconds * self.rates.at(self._now)
            rate = self._appetite.rate(self._now, most, self._saved, self.request, room)
            self.is_idle = not rate
            return rate

    def hand_back(self) -> float:
        """The units that its bucket has had no room for since the last bid, so that others can use them."""
        with self._lock:
            most = HELD_BACK * self.saving_seconds * self._peak_rate + self.request - self._saved
            units, self._unused, self._peak_rate = max(min(self._unused, most), 0.0), 0.0, self.rates.rate
            return units

    def _advance(self, now: float) -> None:
        """Another thread may have come first with a later time."""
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
