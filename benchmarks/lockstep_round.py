"""A lock-step `aimd` round of 60 agent processes and one server, against bare pyzmq in the same run.

The two take turns, and the median of the pairs' ratios is held to the target. Exits with 1 if it is missed.
"""

import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from apportion.deploy import load, run

AGENTS = 60
ROUNDS = 600
PAIRS = 5
TARGET = 2.5

ONE_SERVER = {
    "servers": [{"name": "cpu-pool", "capacity": {"cpu": 15}}],
    "agents.0.cost": "a/2 * cpu^2 + b/4 * cpu^4",
    "parameters": {"increase": 0.01, "decrease": 0.85, "normalization": 1 / 35},
}


def bare_seconds() -> float:
    command = [sys.executable, str(Path(__file__).with_name("bare_star.py")), str(AGENTS), str(ROUNDS)]
    return float(subprocess.run(command, capture_output=True, check=True, timeout=300).stdout)


def our_seconds() -> float:
    with tempfile.TemporaryDirectory() as folder:
        summary = run(load("cloud", ONE_SERVER, rounds=ROUNDS), out=folder).summary
    assert summary["processes"] == AGENTS + 2
    return summary["seconds"]["run"] / ROUNDS


def main() -> int:
    ratios = []
    print("microseconds per agent and round\n  bare pyzmq  apportion  ratio")
    for _ in range(PAIRS):
        bare, ours = bare_seconds(), our_seconds()
        ratios.append(ours / bare)
        print(f"  {bare / AGENTS * 1e6:10.0f} {ours / AGENTS * 1e6:10.0f} {ratios[-1]:6.2f}", flush=True)
    ratio = statistics.median(ratios)
    print(f"median ratio {ratio:.2f}, target at most {TARGET}: {'met' if ratio <= TARGET else 'MISSED'}")
    return int(ratio > TARGET)


if __name__ == "__main__":
    sys.exit(main())
