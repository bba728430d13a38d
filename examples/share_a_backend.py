"""A hundred tasks call a backend that has eight workers. The limiter keeps the backend busy and its queue short.

python examples/share_a_backend.py
"""

import asyncio
import time

from apportion.agents import Limiter


async def main() -> None:
    workers, limiter, until = asyncio.Semaphore(8), Limiter(queue_limit=4), time.monotonic() + 3

    async def backend() -> None:
        async with workers:
            await asyncio.sleep(0.02)

    async def client() -> None:
        while time.monotonic() < until:
            async with limiter.slot():
                await backend()

    await asyncio.gather(*(client() for _ in range(100)))
    print(f"The limit settled at {limiter.limit}")


if __name__ == "__main__":
    asyncio.run(main())
