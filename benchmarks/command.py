"""`apportion --help`, from the start of its process to the end."""

import statistics
import subprocess
import sys
from time import perf_counter

from harness import COMMAND, Line, compare, in_turns


def seconds_of(*command):
    began_at = perf_counter()
    subprocess.run(command, stdout=subprocess.DEVNULL, check=True)
    return perf_counter() - began_at


def measure():
    seconds = in_turns(
        11, ours=lambda: seconds_of(*COMMAND, "--help"), typer=lambda: seconds_of(sys.executable, "-c", "import typer")
    )
    yield Line("time for `apportion --help`", statistics.median(seconds["ours"]), "s", at_most=0.3)
    yield compare("the same, against importing typer", seconds["ours"], seconds["typer"], "s")
