"""Backends and their callers on virtual time, for the rules of `Limiter`."""

import asyncio
import functools
import heapq
import inspect
import itertools
import math
import random
import selectors
import time
from collections import Counter
from dataclasses import dataclass

import pytest

from apportion.agents.clients.admission import Admission, Outcome
from apportion.agents.clients.sampling import Call

SHAPES = {
    "uniform": lambda chance: 1.0,
    "jitter": lambda chance: chance.uniform(0.95, 1.05),
    "spread": lambda chance: chance.uniform(0.5, 1.5),
    "exponential": lambda chance: chance.expovariate(1),
    "lognormal": lambda chance: chance.lognormvariate(-0.5, 1),
    "wide lognormal": lambda chance: chance.lognormvariate(-1.125, 1.5),
    "Pareto": lambda chance: chance.paretovariate(1.8) * 0.8 / 1.8,
    "half slow": lambda chance: (200 if chance.random() < 0.5 else 1) / 100.5,
    "few slow": lambda chance: (200 if chance.random() < 0.1 else 1) / 20.9,
    "few fast": lambda chance: (200 if chance.random() < 0.9 else 1) / 180.1,
}
"""Distributions of the service time, each with a mean of 1."""


class TokenBucket:
    def __init__(self, rate, burst):
        self.rate, self._burst, self._tokens, self._filled_at = rate, burst, burst, 0.0

    def refusal(self, now):
        """Returns None if the call is accepted, or else the seconds until it would be."""
        self._tokens = min(self._burst, self._tokens + self.rate * (now - self._filled_at))
        self._filled_at = now
        if self._tokens < 1 - 1e-9:
            return (1 - self._tokens) / self.rate
        self._tokens -= 1
        return None


class FixedWindow:
    def __init__(self, rate, seconds):
        self.rate, self._seconds, self._taken = rate, seconds, Counter()

    def refusal(self, now):
        window = now // self._seconds
        if self._taken[window] >= self.rate * self._seconds:
            return (window + 1) * self._seconds - now
        self._taken[window] += 1
        return None


@dataclass
class Tally:
    """What a backend did in a stretch of time."""

    served: int = 0
    refused: int = 0
    work_seconds: float = 0.0
    wait_seconds: float = 0.0
    capacity_seconds: float = 0.0

    @property
    def busy(self):
        return self.work_seconds / self.capacity_seconds

    @property
    def wait(self):
        """The mean wait in the queue, in mean service times."""
        return self.wait_seconds / self.work_seconds if self.served else 0.0


class Backend:
    """A pool of workers with a first-come queue. Its attributes may be changed between runs."""

    def __init__(self, workers, seconds, shape="uniform", seed=0):
        self.seconds, self.shape, self.chance = seconds, SHAPES[shape], random.Random(seed)
        self.rate_limit = None
        self.retry_after = lambda seconds: None  # maps the true wait to the Retry-After of a refusal
        self.most_held = math.inf  # it refuses calls beyond these
        self.refusal_seconds = 0.001
        # Random failures: immediate refusals, and errors after the work.
        self.refused_fraction = self.error_fraction = 0.0
        self.reports_waits = False
        self.tally = Tally()
        self._free_at, self._held_until = [0.0] * workers, []

    def set_workers(self, workers, now):
        self._free_at = sorted(self._free_at + [now] * workers)[-workers:]

    def take(self, now):
        """Returns the seconds until the reply, whether it succeeds, its Retry-After, and the wait that it reports."""
        while self._held_until and self._held_until[0] <= now:
            heapq.heappop(self._held_until)
        if len(self._held_until) >= self.most_held or self.chance.random() < self.refused_fraction:
            refusal = self.seconds
        else:
            refusal = self.rate_limit and self.rate_limit.refusal(now)
        if refusal is not None:
            self.tally.refused += 1
            return self.refusal_seconds, False, self.retry_after(refusal), None
        wait, work = max(0.0, self._free_at[0] - now), self.seconds * self.shape(self.chance)
        heapq.heapreplace(self._free_at, now + wait + work)
        heapq.heappush(self._held_until, now + wait + work)
        self.tally.served += 1
        self.tally.wait_seconds += wait
        self.tally.work_seconds += work
        return wait + work, self.chance.random() >= self.error_fraction, None, wait if self.reports_waits else None

    def begin_tally(self, now, seconds):
        """Starts a new tally. Work counts in the period in which it is done."""
        self.tally = Tally(work_seconds=self._backlog(now), capacity_seconds=seconds * len(self._free_at))

    def end_tally(self, now):
        self.tally.work_seconds -= self._backlog(now)
        return self.tally

    def _backlog(self, now):
        return sum(max(0.0, free_at - now) for free_at in self._free_at)


class Simulation:
    """Drives the rules directly, which is far faster than an event loop. Each program always has more calls to make."""

    def __init__(self, backend):
        self.backend, self.now, self.successes = backend, 0.0, Counter()
        self._events, self._order, self._wakes_at = [], itertools.count(), {}

    def join(self, queue_limit=4, **options):
        program = Admission(queue_limit, **options)
        self._wakes_at[program] = None
        self._schedule(self.now, program, None)
        return program

    def leave(self, program):
        del self._wakes_at[program]

    def run(self, seconds):
        until, self.successes = self.now + seconds, Counter()
        self.backend.begin_tally(self.now, seconds)
        while self._events and self._events[0][0] <= until:
            self.now, _, program, reply = heapq.heappop(self._events)
            if reply:
                call, is_success, retry_after = reply
                self.successes[program] += is_success
                program.end(call, self.now, Outcome.SUCCEEDED if is_success else Outcome.FAILED, retry_after)
            if program in self._wakes_at:
                self._send(program)
        self.now = until
        return self.backend.end_tally(until)

    def _send(self, program):
        while (opens_at := program.opens_at(self.now, self.now, 10**6)) <= self.now:
            program.begin(call := Call(), self.now)
            seconds, is_success, retry_after, call.reported_wait = self.backend.take(self.now)
            self._schedule(self.now + seconds, program, (call, is_success, retry_after))
        if opens_at < math.inf and opens_at != self._wakes_at[program]:
            self._wakes_at[program] = opens_at
            self._schedule(opens_at, program, None)

    def _schedule(self, at, program, reply):
        heapq.heappush(self._events, (at, next(self._order), program, reply))


class _InstantSelector(selectors.DefaultSelector):
    now = 0.0

    def select(self, timeout=None):
        assert timeout is not None, "every task waits, and nothing will wake one"
        self.now += timeout
        return []


class VirtualLoop(asyncio.SelectorEventLoop):
    """An event loop that jumps to its next timer instead of sleeping."""

    def __init__(self):
        super().__init__(_InstantSelector())

    def time(self):
        return self._selector.now

    def _write_to_self(self):
        """It never sleeps, so it needs no waking."""


def on_virtual_time(test):
    """Turns a coroutine function into a plain test. The limiter uses the loop's virtual clock."""

    @functools.wraps(test)
    def run(*arguments, **keywords):
        with asyncio.Runner(loop_factory=VirtualLoop) as runner, pytest.MonkeyPatch.context() as patch:
            patch.setattr(time, "perf_counter", runner.get_loop().time)
            return runner.run(test(*arguments, **keywords))

    run.__signature__ = inspect.signature(test)
    del run.__wrapped__  # or pytest would take it for a coroutine function
    return run
