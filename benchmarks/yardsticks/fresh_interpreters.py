"""Starts interpreters that import what an agent's process does, and then end. They take turns, two for each core.

python benchmarks/yardsticks/fresh_interpreters.py COUNT      prints the seconds for all
"""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from time import perf_counter

PROGRAM = "import os, uvloop, apportion.deploy.cluster.node.process, apportion.agents.share.aimd; os._exit(0)"


def start(_: int) -> None:
    subprocess.run([sys.executable, "-P", "-c", PROGRAM], check=True)


if __name__ == "__main__":
    start(0)  # so that the files are compiled and cached
    began_at = perf_counter()
    with ThreadPoolExecutor(2 * len(os.sched_getaffinity(0))) as pool:
        list(pool.map(start, range(int(sys.argv[1]))))
    print(perf_counter() - began_at)
