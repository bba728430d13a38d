"""`Limiter` as a program uses it, against a model of a backend, in an event loop on virtual time."""

import asyncio
import contextlib
import itertools
import random
import time
from collections import Counter

import pytest

from apportion.agents import Limiter, Overloaded

from backend_model import Backend, TokenBucket, on_virtual_time


class Traffic:
    def __init__(self, backend):
        self.backend, self.successes, self.longest_wait = backend, Counter(), 0.0
        self._tasks = []

    async def call(self, limiter):
        asked_at = time.perf_counter()
        async with limiter.slot() as slot:
            self.longest_wait = max(self.longest_wait, time.perf_counter() - asked_at)
            seconds, is_success, retry_after, wait = self.backend.take(time.perf_counter())
            await asyncio.sleep(seconds)
            if wait is not None:
                slot.waited(wait)
            if is_success:
                self.successes[limiter] += 1
            elif seconds == self.backend.refusal_seconds:
                slot.failed(retry_after)
            else:
                raise ConnectionError

    def join(self, limiter, callers):
        """Starts `callers` tasks, each of which makes one call after another."""

        async def caller():
            while True:
                with contextlib.suppress(ConnectionError):
                    await self.call(limiter)

        self._tasks += [asyncio.create_task(caller()) for _ in range(callers)]
        return limiter

    def arrive(self, limiter, rate, time_out):
        async def caller():
            with contextlib.suppress(TimeoutError, Overloaded):
                async with asyncio.timeout(time_out):
                    await self.call(limiter)

        async def arrivals(chance):
            while True:
                self._tasks.append(asyncio.create_task(caller()))
                await asyncio.sleep(chance.expovariate(rate))

        self._tasks.append(asyncio.create_task(arrivals(random.Random(0))))

    async def run(self, seconds):
        self.successes, self.longest_wait = Counter(), 0.0
        self.backend.begin_tally(time.perf_counter(), seconds)
        await asyncio.sleep(seconds)
        return self.backend.end_tally(time.perf_counter())


@pytest.mark.parametrize("max_wait", [0.5, *[pytest.param(each, marks=pytest.mark.long) for each in (0.1, 1.0, None)]])
@on_virtual_time
async def test_under_overload_most_of_the_capacity_succeeds_within_the_callers_time_out(max_wait):
    traffic = Traffic(Backend(8, 0.05))
    traffic.arrive(Limiter(4, max_wait=max_wait), rate=1.2 * 160, time_out=1)
    await traffic.run(6)
    tally = await traffic.run(10)
    assert traffic.successes.total() >= 0.8 * 160 * 10
    assert tally.wait < 2


@pytest.mark.long
@pytest.mark.parametrize(
    ("workers", "shape", "error_fraction"), [(64, "lognormal", 0), (32, "half slow", 0), (32, "uniform", 0.05)]
)
@on_virtual_time
async def test_noise_and_unrelated_errors_leave_the_backend_busy_with_a_short_queue(workers, shape, error_fraction):
    traffic = Traffic(Backend(workers, 0.1, shape))
    traffic.backend.error_fraction = error_fraction
    traffic.join(Limiter(4), callers=4 * workers)
    await traffic.run(3)
    tally = await traffic.run(8)
    assert tally.busy >= 0.85
    assert tally.wait < 1


@on_virtual_time
async def test_200_slow_workers_are_busy_within_20_calls_time():
    traffic = Traffic(Backend(200, 1.0))
    traffic.join(Limiter(4), callers=600)
    await traffic.run(20)
    assert min([(await traffic.run(5)).busy for _ in range(3)]) >= 0.9


@pytest.mark.parametrize("callers", [2, 4, 30])
@on_virtual_time
async def test_probes_hold_the_callers_of_an_idle_backend_for_less_than_a_call(callers):
    traffic = Traffic(Backend(1000, 2.0))
    traffic.join(Limiter(4), callers)
    await traffic.run(20)
    for seconds in (2.0, 1.0, 2.5):  # a change sets off a probe
        traffic.backend.seconds = seconds
        await traffic.run(100)
        assert traffic.longest_wait < 2


@on_virtual_time
async def test_the_limit_is_back_within_3_seconds_of_a_burst_of_refusals():
    traffic = Traffic(Backend(100, 0.1))
    limiter = traffic.join(Limiter(4), callers=300)
    await traffic.run(4)
    traffic.backend.refused_fraction = 1
    assert 0 < (await traffic.run(0.2)).refused < 0.2 * 1000 * 2  # twice what it would have served
    traffic.backend.refused_fraction = 0
    await traffic.run(2)
    assert (await traffic.run(1)).busy >= 0.9
    assert limiter.limit >= 100


@pytest.mark.parametrize("retry_after", [lambda seconds: None, lambda seconds: 1], ids=["bare", "Retry-After"])
@pytest.mark.parametrize("refusal_seconds", [0, 0.001, 0.02])
@on_virtual_time
async def test_a_rate_limit_refuses_fewer_calls_than_it_serves(retry_after, refusal_seconds):
    traffic = Traffic(backend := Backend(100, 0.021))
    backend.rate_limit, backend.retry_after, backend.refusal_seconds = TokenBucket(5, 5), retry_after, refusal_seconds
    traffic.join(Limiter(4), callers=50)
    tally = await traffic.run(20)
    assert tally.served >= 0.85 * 5 * 20
    assert tally.refused < tally.served


@pytest.mark.long
@pytest.mark.parametrize("is_late", [False, True])
@on_virtual_time
async def test_shares_follow_queue_limit_with_no_time_of_day(is_late, monkeypatch):
    monkeypatch.setattr(time, "time", itertools.cycle([0.0, 1e6, 17.0]).__next__)
    traffic = Traffic(Backend(8, 0.02))
    limiters = [traffic.join(Limiter(limit), callers=40) for limit in (2, 2, 4)]
    await traffic.run(3 * is_late)
    limiters.append(traffic.join(Limiter(8), callers=40))
    await traffic.run(8)
    tally = await traffic.run(12)
    shares = [traffic.successes[each] / traffic.successes.total() for each in limiters]
    assert shares == pytest.approx([1 / 8, 1 / 8, 1 / 4, 1 / 2], rel=0.1)
    assert tally.busy >= 0.9
    assert tally.wait == pytest.approx(16 / 8, rel=0.2)  # Little's law


@on_virtual_time
async def test_no_call_begins_before_the_retry_after():
    limiter, began_at = Limiter(4), []

    async def call():
        async with limiter.slot():
            began_at.append(time.perf_counter())

    async with limiter.slot() as slot:
        slot.failed(retry_after=30)
        tasks = [asyncio.create_task(call()) for _ in range(10)]
        await asyncio.sleep(10)  # the time counts from the refusal, and not from the end of the block
    with pytest.raises(Overloaded, match=r"max_wait of 5 s.*another 20 s"):
        await limiter.slot(max_wait=5).__aenter__()
    assert time.perf_counter() == 10  # it fails at once, without waiting
    tasks.pop(0).cancel()  # the waiter whose timer would have let the others in
    await asyncio.gather(*tasks)
    assert began_at == pytest.approx([30] * 9, abs=0.3)


@on_virtual_time
async def test_a_caller_waits_for_max_wait_and_no_longer():
    limiter = Limiter(1, max_wait=2)
    async with limiter.slot():
        for max_wait, gave_up_at in [(None, 2), (0, 2), (5, 7)]:
            with pytest.raises(Overloaded, match="1 calls are in flight"):
                await limiter.slot(max_wait=max_wait).__aenter__()
            assert (time.perf_counter(), limiter.waiting) == (pytest.approx(gave_up_at), 0)
    async with limiter.slot(max_wait=0):
        assert (limiter.in_flight, limiter.limit) == (1, 1)


@pytest.mark.parametrize(("workers", "limit"), [(1, 10), (100, 20)])
@on_virtual_time
async def test_the_limit_stays_from_min_limit_to_max_limit(workers, limit):
    traffic = Traffic(Backend(workers, 0.1))
    limiter = traffic.join(Limiter(4, unloaded_seconds=0.1, min_limit=10, max_limit=20), callers=50)
    seen = set()
    for _ in range(100):
        await traffic.run(0.1)
        seen.add(limiter.in_flight)
    assert seen <= set(range(10, 21))
    assert (limiter.limit, limiter.waiting) == (limit, 50 - limit)


@on_virtual_time
async def test_the_limit_does_not_grow_while_it_is_not_used():
    traffic = Traffic(Backend(8, 0.02))
    limiter = traffic.join(Limiter(4), callers=2)
    await traffic.run(5)
    assert limiter.limit == 4
