"""Compares ways of limiting calls to several HTTP backends on loopback. It exits with 1 if `Limiter` misses a target.

python benchmarks/limiter.py [WORD ...]      all backends, or those with one of the words in their name

The callers always have more calls to make. The semaphore is the best of several sizes, and aiolimiter is told the true
rate. `Limiter(4)` is used on every backend. It must get 85% as many successes as the best contender, with a mean wait
at the backend under one service time. Each contender has a server and a client process of its own, and the contenders
of one row run at the same time.
"""

import asyncio
import contextlib
import importlib.util
import math
import multiprocessing
import re
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from typing import Any

from limiter_backends import BACKENDS, BODY_BYTES, REQUEST, Backend, serve

from apportion.agents import Limiter

SETTLE_SECONDS, MEASURE_SECONDS = 6, 10
REFUSAL_SECONDS = 0.005  # a caller's pause after a refusal, so that unlimited callers do not use up the processor


@dataclass
class Result:
    successes: int = 0
    refusals: int = 0
    wait_seconds: float = 0.0
    work_seconds: float = 0.0

    @property
    def wait(self) -> float:
        """The mean wait at the backend, in mean service times."""
        return self.wait_seconds / self.work_seconds if self.work_seconds else 0.0

    def __str__(self) -> str:
        refused = f", {self.refusals / MEASURE_SECONDS:,.0f} refused" if self.refusals else ""
        return f"{self.successes / MEASURE_SECONDS:,.0f}, wait {self.wait:.2f}{refused}"


def gate(contender: str | int, backend: Backend) -> Callable[[], Any]:
    if contender == "no limit":
        return contextlib.nullcontext
    if contender == "Limiter":
        return Limiter(4).slot
    if isinstance(contender, int):
        shared: Any = asyncio.Semaphore(contender)
    else:
        from aiolimiter import AsyncLimiter

        shared = AsyncLimiter(backend.rate, 1)
    return lambda: shared


async def load(port: int, contender: str | int, backend: Backend) -> Result:
    result, enter = Result(), gate(contender, backend)
    callers = 32 if backend.rate < math.inf else max(64, 3 * backend.workers)

    async def caller(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        while True:
            with contextlib.suppress(RuntimeError):
                async with enter() as slot:
                    writer.write(REQUEST)
                    head, body = await reader.readuntil(b"\r\n\r\n"), await reader.readexactly(BODY_BYTES)
                    status = int(head.split()[1])
                    if status == 500:
                        raise RuntimeError
                    if status != 200 and contender == "Limiter":
                        retry_after = re.search(rb"Retry-After: (\d+)", head)
                        slot.failed(retry_after=float(retry_after[1]) if retry_after else None)
            if time.perf_counter() >= measure_at:
                result.successes += status == 200
                result.refusals += status in (429, 503)
                result.wait_seconds += float(body[:10])
                result.work_seconds += float(body[10:])
            if status in (429, 503):
                await asyncio.sleep(REFUSAL_SECONDS)

    connections = [await asyncio.open_connection("127.0.0.1", port) for _ in range(callers)]
    measure_at = time.perf_counter() + SETTLE_SECONDS
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(SETTLE_SECONDS + MEASURE_SECONDS), asyncio.TaskGroup() as group:
            for connection in connections:
                group.create_task(caller(*connection))
    return result


def measure(name: str, contender: str | int) -> Result:
    near, far = multiprocessing.Pipe()
    server = multiprocessing.Process(target=serve, args=(name, far), daemon=True)
    server.start()
    try:
        return asyncio.run(load(near.recv(), contender, BACKENDS[name]))
    finally:
        server.terminate()


def row(name: str) -> bool:
    """Prints the row of this backend, and returns whether the targets are met."""
    backend = BACKENDS[name]
    has_rate = backend.rate < math.inf
    sizes = [1, 2, 4] if has_rate else [backend.workers, backend.workers * 5 // 4]
    peers = ["aiolimiter"] if has_rate and importlib.util.find_spec("aiolimiter") else []
    contenders: list[str | int] = ["no limit", *sizes, *peers, "Limiter"]
    with ProcessPoolExecutor(len(contenders)) as pool:
        results = dict(zip(contenders, pool.map(measure, [name] * len(contenders), contenders), strict=True))
    most = max(results[size].successes for size in sizes)
    size = min(size for size in sizes if results[size].successes >= 0.99 * most)
    ours = results["Limiter"]
    part = ours.successes / max(result.successes for result in results.values())
    is_met = part >= 0.85 and ours.wait < 1 and ours.refusals < ours.successes
    peer = results.get("aiolimiter", "not installed" if has_rate else "")
    cells = [
        name,
        results["no limit"],
        f"{size}: {results[size]}",
        peer,
        ours,
        f"{part:.0%}{'' if is_met else ' MISSED'}",
    ]
    print("|", " | ".join(map(str, cells)), "|", flush=True)
    return is_met


def main(words: list[str]) -> int:
    names = [name for name in BACKENDS if not words or any(word in name for word in words)]
    if not names:
        sys.exit(f"no backend has one of those words in its name. The backends are: {'; '.join(BACKENDS)}")
    print("Successes and refusals a second, and the mean wait at the backend in service times.\n")
    print("| backend | no limit | best semaphore | aiolimiter | `Limiter(4)` | of the best |\n" + "|---" * 6 + "|")
    return int(not all([row(name) for name in names]))  # noqa: C419 - every row is measured


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
