"""Runs `parking` with a process for each of its 900 agents, and prints the start-up time and the memory.

python benchmarks/many_processes.py [ROUNDS]      Linux only
"""

import contextlib
import json
import subprocess
import sys
import tempfile

import psutil

AGENTS = 900
SAMPLE_SECONDS = 15


def memory_bytes(process: psutil.Process) -> int:
    """The proportional set size, which divides each shared page among the processes that share it."""
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.memory_full_info().pss
    return 0


def main(rounds: str = "3000") -> None:
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as output:
        options = ["--processes", str(AGENTS), "--rounds", rounds, "--out", folder, "--json"]
        launcher = psutil.Popen([sys.executable, "-m", "apportion.deploy", "run", "parking", *options], stdout=output)
        most_for_roles = most_for_launcher = 0
        while launcher.poll() is None:
            most_for_roles = max(most_for_roles, sum(map(memory_bytes, launcher.children(recursive=True))))
            most_for_launcher = max(most_for_launcher, memory_bytes(launcher))
            with contextlib.suppress(psutil.TimeoutExpired, subprocess.TimeoutExpired):
                launcher.wait(SAMPLE_SECONDS)
        output.seek(0)
        summary = json.load(output)
    seconds, processes = summary["seconds"], summary["processes"]
    print(f"{processes} processes, {summary['status']}, {len(summary['lost'])} lost, gap {summary['gap']:.6g}")
    print(f"start-up {seconds['start']:.1f} s, then {summary['rounds']} rounds in {seconds['run']:.0f} s")
    print(f"roles {most_for_roles / 1e6:,.0f} MB, or {most_for_roles / 1e6 / processes:.1f} MB each")
    print(f"launcher {most_for_launcher / 1e6:,.0f} MB")


if __name__ == "__main__":
    main(*sys.argv[1:])
