"""The limiter, mostly against a model of a backend on virtual time."""

import asyncio
import heapq
import itertools
import random
import subprocess
import sys
import threading
from collections import Counter

import pytest

from apportion.agents import Limiter
from apportion.agents.clients import limiter as module


class Backend:
    """Eight workers that take 20 ms. Each client always has a request to make."""

    def __init__(self, monkeypatch):
        self.now, self.service, self.served = 0.0, lambda: 0.02, Counter()
        self._free_at, self._replies, self._numbers = [0.0] * 8, [], itertools.count()
        monkeypatch.setattr(module, "_now", lambda: self.now)
        monkeypatch.setattr(module, "_time_of_day", lambda: self.now + 1001.0)
        monkeypatch.setattr(module, "_LEAST_PROBE_SECONDS", 1000.0)  # its timer runs on real time
        self.rejects = lambda: False
        self.reports_waits = False

    def join(self, queue_limit, requests=400, **options):
        limiter = Limiter(queue_limit, **options)
        limiter._draw = random.Random(next(self._numbers)).random
        for _ in range(requests):
            self._ask(limiter)
        return limiter

    def _ask(self, limiter):
        slot = limiter.slot()
        slot._wake = lambda: self._send(limiter, slot)
        limiter._waiting.append(slot)
        limiter._hand_on()

    def _send(self, limiter, slot):
        slot._began_at = done_at = self.now
        if self.rejects():
            slot.failed()
            done_at += 0.001
        else:
            begins_at = max(self.now, heapq.heappop(self._free_at))
            heapq.heappush(self._free_at, done_at := begins_at + self.service())
            if self.reports_waits:
                slot.waited(begins_at - self.now)
        heapq.heappush(self._replies, (done_at, next(self._numbers), limiter, slot))

    def run(self, seconds):
        """Returns each limiter's throughput."""
        self.served, until = Counter(), self.now + seconds
        while self._replies[0][0] <= until:
            self.now, _, limiter, slot = heapq.heappop(self._replies)
            self.served[limiter] += (not slot._has_failed) / seconds
            slot.__exit__(None, None, None)
            self._ask(limiter)
        return self.served


@pytest.fixture
def backend(monkeypatch):
    return Backend(monkeypatch)


@pytest.mark.parametrize("knows", ["nothing", "the unloaded time", "each wait"])
def test_throughput_is_in_proportion_and_the_backend_is_busy_with_a_short_queue(knows, backend):
    backend.reports_waits = knows == "each wait"
    options = {"unloaded_seconds": 0.02} if knows == "the unloaded time" else {}
    limiters = [backend.join(limit, **options) for limit in (2, 2, 4, 8)]
    backend.run(10)
    served = backend.run(20)
    assert [served[each] / served.total() for each in limiters] == pytest.approx([1 / 8, 1 / 8, 1 / 4, 1 / 2], rel=0.1)
    assert served.total() >= 0.9 * 400
    assert sum(each.limit for each in limiters) == pytest.approx(8 + 16, abs=5)


@pytest.mark.parametrize("lucky", [0, 3, 500, *range(1190, 1230, 4)])
def test_one_lucky_reply_does_not_become_the_baseline(lucky, backend):
    """Some of these fall in the first probe."""
    requests = itertools.count()
    backend.service = lambda: 0.0001 if next(requests) == lucky else 0.02
    limiter = backend.join(4)
    backend.run(5)
    assert limiter.unloaded_seconds == pytest.approx(0.02, rel=0.05)
    assert backend.run(1.5)[limiter] >= 0.95 * 400


def test_random_service_times_do_not_collapse_the_limit(backend):
    backend.service = lambda chance=random.Random(1): chance.expovariate(50)  # noqa: B008
    backend.join(8)
    backend.run(20)
    assert backend.run(60).total() >= 0.9 * 400


def test_the_baseline_does_not_creep_up_under_steady_overload_and_follows_a_real_change(backend):
    limiters = [backend.join(8) for _ in range(3)]
    backend.run(120)
    assert [each.unloaded_seconds for each in limiters] == pytest.approx([0.02] * 3, rel=0.1)
    assert sum(each.limit for each in limiters) <= 8 + 24 + 5
    backend.service = lambda: 0.05
    backend.run(30)
    assert [each.unloaded_seconds for each in limiters] == pytest.approx([0.05] * 3, rel=0.1)


def test_a_late_joiner_does_not_keep_the_standing_queue_for_its_baseline(backend):
    backend.join(8)
    backend.run(10)
    late = backend.join(8)
    backend.run(10)
    assert late.unloaded_seconds == pytest.approx(0.02, rel=0.1)
    assert backend.run(8)[late] == pytest.approx(200, rel=0.15)


def test_fast_rejections_lower_the_limit_and_not_the_baseline(backend):
    limiter = backend.join(4)
    backend.run(5)
    assert limiter.limit >= 11
    backend.rejects = lambda: True
    backend.run(1)
    assert (limiter.limit, limiter.unloaded_seconds) == (1, pytest.approx(0.02))


def test_an_idle_clients_limit_does_not_grow(backend):
    limiter = backend.join(4, requests=2)
    backend.run(60)
    assert limiter.limit <= 4


def test_an_exception_frees_the_slot_and_lowers_the_limit():
    limiter = Limiter(4)
    for _ in range(4):
        with pytest.raises(ConnectionError), limiter.slot():
            raise ConnectionError
    assert (limiter.in_flight, limiter.limit) == (0, 2)


async def test_a_waiter_that_is_cancelled_as_it_gets_its_place_passes_it_on():
    limiter, entered = Limiter(1), []

    async def enter(name):
        async with limiter.slot():
            entered.append(name)

    async with limiter.slot() as slot:
        tasks = [asyncio.create_task(enter(name)) for name in "abc"]
        await asyncio.sleep(0)
        tasks[2].cancel()
        slot.failed()  # so that the limit stays at 1
    tasks[0].cancel()
    await asyncio.wait_for(asyncio.gather(*tasks, return_exceptions=True), 60)
    assert (entered, limiter.in_flight) == (["b"], 0)


def test_threads_and_event_loops_together_never_exceed_the_limit_leak_or_hang():
    limiter, lock, inside, seen = Limiter(3), threading.Lock(), Counter(), Counter()

    def note(change):
        with lock:
            inside["now"] += change
            seen[inside["now"]] += 1

    def in_a_thread():
        for _ in range(300):
            with limiter.slot() as slot:
                note(1), slot.waited(1e9), note(-1)  # all of its time was waiting, so the limit stays at 3

    async def request(chance):
        async with limiter.slot() as slot:
            note(1), slot.waited(1e9)
            try:
                await asyncio.sleep(chance.random() / 2000)
            finally:
                note(-1)

    async def in_a_loop(chance):
        tasks = [asyncio.create_task(request(chance)) for _ in range(300)]
        for task in chance.sample(tasks, 100):
            await asyncio.sleep(0)
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    jobs = [in_a_thread] * 3 + [lambda seed=seed: asyncio.run(in_a_loop(random.Random(seed))) for seed in (1, 2)]
    threads, interval = [threading.Thread(target=job, daemon=True) for job in jobs], sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join(120)
    finally:
        sys.setswitchinterval(interval)
    assert ([thread.is_alive() for thread in threads], limiter.in_flight, max(seen)) == ([False] * 5, 0, 3)


def test_a_probe_whose_request_hangs_is_given_up():
    limiter = Limiter(4)
    limiter._probe_at = module._now()
    with limiter.slot():
        pass
    with limiter.slot(), limiter.slot():  # the first is the probe's, and the second waits for the probe to end
        assert limiter.in_flight == 2


@pytest.mark.parametrize("name", ["Limiter", "Share"])
def test_importing_it_loads_no_heavy_library(name):
    code = f"import sys; from apportion.agents import {name}; print(*sys.modules)"
    loaded = set(
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    )
    assert loaded & {"scipy", "plotly", "jinja2", "typer", "rich", "pydantic"} == set()
    assert ("numpy" in loaded) == (name == "Share")
