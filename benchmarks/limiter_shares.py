"""Four client processes share an HTTP server on loopback: with no limit, a fixed semaphore, and `Limiter`.

python benchmarks/limiter_shares.py

The server has a fixed pool of workers. Each client always has more requests to make. The client with the largest
`queue_limit` joins late, and the shares are measured from ten seconds after that. A share's miss is its relative
difference from the client's fraction of the `queue_limit`s. The exit status is 1 if `Limiter` misses a target.
"""

import asyncio
import contextlib
import multiprocessing
import statistics
import sys
import time
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any

from apportion.agents import Limiter

WORKERS, SERVICE_SECONDS = 8, 0.025
QUEUE_LIMITS = (2, 2, 4, 8)
TASKS = 64  # of each client
LATE_SECONDS, SETTLE_SECONDS, MEASURE_SECONDS = 5, 10, 8

GATES: dict[str, Callable[[int], Callable[[], Any]]] = {
    "no limit": lambda limit: contextlib.nullcontext,
    "a semaphore of 16 each": lambda limit: (lambda semaphore: lambda: semaphore)(asyncio.Semaphore(16)),
    "`Limiter`": lambda limit: Limiter(limit).slot,
}


def server(pipe: Connection) -> None:
    """Each reply holds the time that a worker spent on it."""

    async def main() -> None:
        pool = asyncio.Semaphore(WORKERS)

        async def answer(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            with contextlib.suppress(asyncio.IncompleteReadError, ConnectionError):
                while await reader.readuntil(b"\r\n\r\n"):
                    async with pool:
                        began_at = time.perf_counter()
                        await asyncio.sleep(SERVICE_SECONDS)
                    writer.write(
                        b"HTTP/1.1 200 OK\r\nContent-Length: 8\r\n\r\n%8.6f" % (time.perf_counter() - began_at)
                    )

        listener = await asyncio.start_server(answer, "127.0.0.1", backlog=1024)
        pipe.send(listener.sockets[0].getsockname()[1])
        await listener.serve_forever()

    asyncio.run(main())


def client(port: int, gate: str, limit: int, join_at: float, measure_at: float) -> list[tuple[float, float]]:
    """Each measured request's time at the server, and the part of that with a worker."""
    measured = []

    async def task(slot: Callable[[], Any]) -> None:
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        while time.time() < measure_at + MEASURE_SECONDS:
            async with slot():
                sent_at = time.time()
                writer.write(b"GET / HTTP/1.1\r\nHost: localhost\r\n\r\n")
                await reader.readuntil(b"\r\n\r\n")
                busy = float(await reader.readexactly(8))
            if 0 <= time.time() - measure_at < MEASURE_SECONDS:
                measured.append((time.time() - sent_at, busy))
        writer.close()

    async def main() -> None:
        await asyncio.sleep(join_at - time.time())
        slot = GATES[gate](limit)
        await asyncio.gather(*(task(slot) for _ in range(TASKS)))

    asyncio.run(main())
    return measured


def percentages(shares: list[float]) -> str:
    return ", ".join(f"{100 * share:.1f}" for share in shares) + "%"


def share_the_server(port: int, gate: str) -> tuple[float, float, float]:
    """Prints a row, and returns the worst share's miss, the late joiner's, and how busy the server was."""
    now = time.time() + 1
    joins = [now + LATE_SECONDS * (limit == max(QUEUE_LIMITS)) for limit in QUEUE_LIMITS]
    jobs = [(port, gate, limit, at, max(joins) + SETTLE_SECONDS) for limit, at in zip(QUEUE_LIMITS, joins, strict=True)]
    with multiprocessing.Pool(len(jobs)) as pool:
        results = pool.starmap(client, jobs, chunksize=1)
    requests = [request for result in results for request in result]
    shares = [len(result) / len(requests) for result in results]
    misses = [abs(share * sum(QUEUE_LIMITS) / limit - 1) for share, limit in zip(shares, QUEUE_LIMITS, strict=True)]
    busy = sum(busy for _, busy in requests) / (WORKERS * MEASURE_SECONDS)
    latency = 1000 * statistics.median(seconds for seconds, _ in requests)
    print(f"| {gate} | {percentages(shares)} | {misses[-1]:.0%} | {busy:.0%} | {latency:.0f} ms |", flush=True)
    return max(misses), misses[-1], busy


async def slot_cost() -> float:
    """The time that a slot takes when nobody waits, divided by that of `asyncio.Semaphore`."""

    async def seconds(slot: Callable[[], Any]) -> float:
        began_at = time.perf_counter()
        for _ in range(50_000):
            async with slot():
                pass
        return time.perf_counter() - began_at

    ours, theirs = Limiter(4).slot, GATES["a semaphore of 16 each"](0)
    return statistics.median([await seconds(ours) / await seconds(theirs) for _ in range(9)])


def main() -> None:
    near, far = multiprocessing.Pipe()
    multiprocessing.Process(target=server, args=(far,), daemon=True).start()
    port = near.recv()
    fair = percentages([limit / sum(QUEUE_LIMITS) for limit in QUEUE_LIMITS])
    print(
        f"| | shares, for {fair} | late joiner's miss | server busy | median time at the server |\n" + "|---" * 5 + "|"
    )
    worst, late, busy = [share_the_server(port, gate) for gate in GATES][-1]
    cost = asyncio.run(slot_cost())
    print(f"\nWith Limiter the worst share is {worst:.0%} off. A slot costs {cost:.1f} times an asyncio.Semaphore.")
    sys.exit(not (worst <= 0.1 and late <= 0.15 and busy >= 0.9 and cost < 5))


if __name__ == "__main__":
    main()
