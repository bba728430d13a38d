"""`Limiter`'s interface, with real threads and event loops."""

import asyncio
import inspect
import math
import random
import subprocess
import sys
import threading
import time
from collections import Counter

import pytest

from apportion.agents import Limiter, Overloaded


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


def test_a_thread_gives_up_after_max_wait_and_sits_out_a_retry_after():
    limiter = Limiter(1)
    with limiter.slot() as slot:
        with pytest.raises(Overloaded), limiter.slot(max_wait=0.01):
            pass
        resume_at = time.perf_counter() + 0.05
        slot.failed(retry_after=0.05)
    with limiter.slot():
        assert time.perf_counter() >= resume_at
    assert (limiter.in_flight, limiter.waiting) == (0, 0)


def test_a_waiter_whose_loop_has_closed_is_passed_over():
    limiter, loop = Limiter(1), asyncio.new_event_loop()
    with limiter.slot():
        entering = limiter.slot().__aenter__()
        loop.call_soon(entering.send, None)
        loop.run_until_complete(asyncio.sleep(0))
        loop.close()
        assert limiter.waiting == 1
    with limiter.slot(max_wait=0):
        entering.close()
        assert (limiter.in_flight, limiter.waiting) == (1, 0)


def test_an_ignored_request_changes_nothing():
    limiter = Limiter(4)
    for _ in range(20):
        with pytest.raises(KeyError), limiter.slot() as slot:
            raise slot.ignore() or KeyError
    assert (limiter.limit, limiter.in_flight, limiter.unloaded_seconds) == (4, 0, None)


async def test_a_decorated_function_runs_in_a_slot():
    limiter = Limiter(1, max_limit=1)

    @limiter
    def plain(number, *, times):
        """Its own words."""
        return number * times, limiter.in_flight

    @limiter.slot(max_wait=0)
    async def coroutine(number):
        await asyncio.sleep(0)
        return number, limiter.in_flight

    assert (plain(2, times=3), plain.__doc__, inspect.iscoroutinefunction(coroutine)) == (
        (6, 1),
        "Its own words.",
        True,
    )
    first, second = await asyncio.gather(coroutine(1), coroutine(2), return_exceptions=True)
    assert (first, type(second), limiter.in_flight) == ((1, 1), Overloaded, 0)


def generator():
    yield


@pytest.mark.parametrize(
    ("use", "error", "words"),
    [
        (lambda: Limiter(0), ValueError, "queue_limit"),
        (lambda: Limiter(4, unloaded_seconds=-1), ValueError, "unloaded_seconds"),
        (lambda: Limiter(4, max_wait=math.nan), ValueError, "max_wait"),
        (lambda: Limiter(4).slot(max_wait=-1), ValueError, "max_wait"),
        (lambda: Limiter(4, min_limit=0), ValueError, "min_limit"),
        (lambda: Limiter(4, min_limit=1.5), ValueError, "min_limit"),
        (lambda: Limiter(4, min_limit=5, max_limit=4), ValueError, "max_limit"),
        (lambda: Limiter(4).slot().failed(retry_after=math.inf), ValueError, "retry_after"),
        (lambda: Limiter(4).slot().waited(-1), ValueError, "a wait"),
        (lambda: Limiter(4)(generator), TypeError, "Use a slot inside it"),
        (lambda: Limiter(4).slot().__enter__().__enter__(), RuntimeError, "once for each request"),
    ],
)
def test_a_mistake_is_named(use, error, words):
    with pytest.raises(error, match=words):
        use()


def test_it_works_with_nothing_but_the_standard_library():
    code = """
import sys

class Blocker:
    def find_spec(self, name, *_):
        if name.partition(".")[0] not in {*sys.stdlib_module_names, "apportion"}:
            raise ModuleNotFoundError(name)

sys.meta_path.insert(0, Blocker())
from apportion.agents import Limiter, Overloaded

with Limiter(4).slot():
    print("entered")
import apportion.agents.clients.httpx_transport
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert (done.stdout, done.stderr.splitlines()[-1]) == ("entered\n", "ModuleNotFoundError: httpx")


@pytest.mark.parametrize("name", ["Limiter", "Share"])
def test_importing_it_loads_no_heavy_library(name):
    code = f"import sys; from apportion.agents import {name}; print(*sys.modules)"
    loaded = set(
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    )
    assert loaded & {"scipy", "plotly", "jinja2", "typer", "rich", "pydantic"} == set()
    assert ("numpy" in loaded) == (name == "Share")
