"""Uses as much of a served quota as it is allowed, and prints how many tokens it got in each second.

apportion serve examples/quota.toml &
python examples/share_a_quota.py agent.toml WEIGHT SECONDS
"""

import asyncio
import sys
import time

from apportion.agents import Share


async def main(file: str, weight: float, seconds: int) -> None:
    async with Share.join(file, weight=weight) as share:
        for _ in range(seconds):
            taken, until = 0, time.monotonic() + 1
            while time.monotonic() < until:
                await share.acquire("tokens", 5)
                taken += 5
            print(taken, flush=True)


if __name__ == "__main__":
    asyncio.run(main(sys.argv[1], float(sys.argv[2]), int(sys.argv[3])))
