"""The backends of `limiter.py`, each an HTTP server on loopback with a pool of workers and a first-come queue."""

import asyncio
import contextlib
import math
import random
import time
from collections.abc import Callable
from dataclasses import dataclass
from multiprocessing.connection import Connection

REQUEST = b"GET / HTTP/1.1\r\nHost: localhost\r\n\r\n"
BODY_BYTES = 20


@dataclass(frozen=True)
class Backend:
    workers: int
    service_seconds: Callable[[random.Random, float], float]  # given the seconds since the first request
    error_fraction: float = 0.0
    rate: float = math.inf  # calls a second beyond which it refuses, with a burst of one second's calls
    retry_after: int = 0
    most_held: float = math.inf  # it refuses a call while it holds this many


BACKENDS = {
    "8 workers of 50 ms": Backend(8, lambda chance, age: 0.05),
    "200 workers of 250 ms": Backend(200, lambda chance, age: 0.25),
    "64 workers, lognormal, 100 ms, σ = 1": Backend(64, lambda chance, age: 0.1 * chance.lognormvariate(-0.5, 1)),
    "32 workers, Pareto, 50 ms, α = 1.8": Backend(32, lambda chance, age: 0.05 * chance.paretovariate(1.8) / 2.25),
    "16 workers, half 1 ms, half 200 ms": Backend(16, lambda chance, age: 0.2 if chance.random() < 0.5 else 0.001),
    "16 workers, 80% 1 ms, 20% 200 ms": Backend(16, lambda chance, age: 0.2 if chance.random() < 0.2 else 0.001),
    "32 workers, 30 ms and then 90 ms": Backend(32, lambda chance, age: 0.03 if age < 3 else 0.09),
    "32 workers of 50 ms, 5% errors": Backend(32, lambda chance, age: 0.05, error_fraction=0.05),
    "16 workers of 50 ms, no queue": Backend(16, lambda chance, age: 0.05, most_held=16),
    "5 calls a second": Backend(64, lambda chance, age: 0.02, rate=5),
    "100 calls a second, Retry-After: 1": Backend(64, lambda chance, age: 0.02, rate=100, retry_after=1),
}


def serve(name: str, pipe: Connection) -> None:
    """Sends its port down the pipe. Each body holds the seconds that the call waited and that a worker spent on it."""
    backend, chance = BACKENDS[name], random.Random(0)
    pool, held = asyncio.Semaphore(backend.workers), 0
    tokens, began_at, filled_at = backend.rate, math.inf, time.perf_counter()

    async def handle() -> tuple[int, float, float]:
        nonlocal held, tokens, began_at, filled_at
        arrived_at = time.perf_counter()
        began_at = min(began_at, arrived_at)
        tokens, filled_at = min(backend.rate, tokens + backend.rate * (arrived_at - filled_at + 1e-12)), arrived_at
        if tokens < 1 or held >= backend.most_held:
            return 429 if tokens < 1 else 503, 0.0, 0.0
        tokens, held = tokens - 1, held + 1
        async with pool:
            taken_at = time.perf_counter()
            await asyncio.sleep(backend.service_seconds(chance, taken_at - began_at))
        held -= 1
        status = 500 if chance.random() < backend.error_fraction else 200
        return status, taken_at - arrived_at, time.perf_counter() - taken_at

    async def answer(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with contextlib.suppress(asyncio.IncompleteReadError, ConnectionError):
            while await reader.readuntil(b"\r\n\r\n"):
                status, wait, work = await handle()
                retry_after = b"Retry-After: %d\r\n" % backend.retry_after if backend.retry_after else b""
                head = b"HTTP/1.1 %d \r\n%sContent-Length: %d\r\n\r\n" % (
                    status,
                    retry_after * (status == 429),
                    BODY_BYTES,
                )
                writer.write(head + b"%10.6f%10.6f" % (wait, work))

    async def main() -> None:
        listener = await asyncio.start_server(answer, "127.0.0.1", backlog=1024)
        pipe.send(listener.sockets[0].getsockname()[1])
        await listener.serve_forever()

    asyncio.run(main())
