"""Reading tables, and refusing what is past a limit."""

import io
import resource
import subprocess
import sys
import zipfile
from time import perf_counter

from harness import COMMAND, ONE_THREAD, Line, compare, scenario_file

ROWS = 30_000
CAP_BYTES = 2**30

# Not `ru_maxrss`, which a process inherits from its parent.
LOAD = """
import re, sys, time
from apportion.deploy import load
megabytes = lambda key: int(re.search(key + r":\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1000
load("cloud")
before, began_at = megabytes("VmRSS"), time.perf_counter()
load(sys.argv[1])
print(time.perf_counter() - began_at, megabytes("VmHWM") - before)
"""


def share(agent):
    return {"algorithm": "one-bit-price", "servers": [{"capacity": {"x": 100}}], "agents": [agent]}


def load_cost(rows):
    """Seconds and megabytes. Each row has a bound of its own, so none can be read together with another."""
    table = "name;w;max\n" + "".join(f"é{i};{i % 89},5;{i + 1}\n" for i in range(rows))
    with scenario_file(share({"table": "t.csv", "cost": "w * x^2"}), t=table) as path:
        command = [sys.executable, "-P", "-c", LOAD, path]
        return [[float(word)] for word in subprocess.check_output(command, env=ONE_THREAD).split()]


def zip_bomb():
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("[Content_Types].xml", "<Types/>")
        with archive.open("xl/workbook.xml", "w") as part:
            for _ in range(400):
                part.write(b" " * 2**20)
    return file.getvalue()


def entities():
    levels = "".join(f'<!ENTITY e{i + 1} "{f"&e{i};" * 10}">' for i in range(10))
    return f'<!DOCTYPE graphml [<!ENTITY e0 "x">{levels}]><graphml>&e10;</graphml>'.encode()


def refusal_seconds(agent, *command, content=b""):
    """The least of three, from the start of the command, under a cap on its memory."""
    times = []
    with scenario_file(share(agent)) as path:
        path.with_name("input").write_bytes(content)
        for _ in range(3):
            began_at = perf_counter()
            done = subprocess.run(
                [*COMMAND, *(command or ["run", path])],
                cwd=path.parent,
                capture_output=True,
                timeout=20,
                preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (CAP_BYTES, CAP_BYTES)),
            )
            times.append(perf_counter() - began_at)
            if done.returncode != 2 or not (b"limit" in done.stderr or b"declares XML entities" in done.stderr):
                raise RuntimeError(f"it was not refused by a limit: {done.stderr.decode()}")
    return min(times)


def measure():
    (seconds, megabytes), (more_seconds, more_megabytes) = load_cost(ROWS), load_cost(10 * ROWS)
    yield compare("time for 300,000 rows, against 30,000", more_seconds, seconds, "s", at_most=13)
    yield compare("memory, against the same", more_megabytes, megabytes, "MB", at_most=13)
    for what, seconds in {
        "count = 10¹²": refusal_seconds({"cost": "x^2", "count": 10**12}),
        "9^9^9^9": refusal_seconds({"cost": "9^9^9^9 * x^2"}),
        "a zip that expands hugely": refusal_seconds({"table": "input"}, content=zip_bomb()),
        "XML entities": refusal_seconds({}, "import", "graphml", "input", "-o", "out.toml", content=entities()),
    }.items():
        yield Line(f"refusing {what}", seconds, "s", at_most=1)
