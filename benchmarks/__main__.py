"""Measures each speed and memory target beside its yardstick, and exits with 1 if any is missed. For Linux.

python benchmarks [--write] [NAME ...]

It runs all the benchmarks, or those named. With --write it also puts each one's table into the manual.
"""

import importlib
import sys
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parents[1] / "docs"))

from marked_blocks import DOCS, markdown_table, write_block

PAGE = DOCS / "background" / "performance.md"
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


def main(arguments: list[str]) -> int:
    names = [argument for argument in arguments if argument != "--write"]
    if unknown := set(names).difference(NAMES):
        sys.exit(f"no benchmark is named {', '.join(sorted(unknown))}. There are: {', '.join(NAMES)}")
    missed = 0
    for name in names or NAMES:
        benchmark, rows = importlib.import_module(name), []
        print(f"{name}: {benchmark.__doc__.splitlines()[0]}", flush=True)
        for line in benchmark.measure():
            print(f"  {line}", flush=True)
            missed += line.is_missed
            rows.append(line.cells)
        if "--write" in arguments:
            write_block(PAGE, name, markdown_table([f"`make bench BENCH={name}`", "result", "target", "details"], rows))
    print(f"targets missed: {missed}")
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
