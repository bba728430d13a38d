"""Measures each speed and memory target beside its yardstick, and exits with 1 if any is missed. For Linux.

python benchmarks [NAME ...]      all of them, or those named
"""

import importlib
import sys

NAMES = (
    "star",
    "leases",
    "crowd",
    "packed",
    "tree",
    "queues",
    "cloud",
    "coupled",
    "day",
    "charging",
    "job_rate",
    "observing",
    "watching",
    "reading",
    "command",
)


def main(names: list[str]) -> int:
    if unknown := set(names).difference(NAMES):
        sys.exit(f"no benchmark is named {', '.join(sorted(unknown))}. There are: {', '.join(NAMES)}")
    missed = 0
    for name in names or NAMES:
        benchmark = importlib.import_module(name)
        print(f"{name}: {benchmark.__doc__.splitlines()[0]}", flush=True)
        for line in benchmark.measure():
            print(f"  {line}", flush=True)
            missed += line.is_missed
    print(f"{missed} missed" if missed else "none missed")
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
