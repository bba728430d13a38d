"""Helpers that tests in several folders share."""

import csv
import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import tomli_w

from apportion.deploy import InputError, load, run

COMMAND = [sys.executable, "-P", "-m", "apportion.deploy"]
TESTS = Path(__file__).parent
TIMEOUT = 120


def apportion(*arguments, status=0, **options):
    done = subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=TIMEOUT, **options)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def finish(process, status=0):
    """The summary of a run that was launched with --json."""
    output, errors = process.communicate(timeout=TIMEOUT)
    assert process.returncode == status, errors
    assert "Traceback" not in errors
    return json.loads(output)


def until(condition):
    """Polls until the condition gives something, and returns that."""
    give_up_at = time.monotonic() + TIMEOUT
    while not (result := condition()):
        assert time.monotonic() < give_up_at, "the condition never held"
        time.sleep(0.02)
    return result


def write(document, name="case.toml"):
    Path(name).write_text(tomli_w.dumps({"format": 1} | document), encoding="utf-8")
    return name


def share(agents, capacity=None, algorithm="one-bit-price", **keys):
    """A scenario file. An agent may be given by its cost alone, and is then named a, b, c, …"""
    entries = [{"name": chr(ord("a") + i)} | ({"cost": a} if isinstance(a, str) else a) for i, a in enumerate(agents)]
    servers = [
        {"name": f"{resource}-pool", "capacity": {resource: c}} for resource, c in (capacity or {"x": 6}).items()
    ]
    return write({"algorithm": algorithm, "servers": servers, "agents": entries} | keys)


def flow(agents, rates, **keys):
    entries = [{"name": chr(ord("a") + i), "queue_limit": 10} | agent for i, agent in enumerate(agents)]
    servers = [{"name": name, "rate": rate} for name, rate in rates.items()]
    return write({"algorithm": "delay-rate", "servers": servers, "agents": entries} | keys)


def simulate(scenario, changes=None, **keys):
    return run(load(scenario, changes, **keys), sim=True)


def refusal(scenario, changes=None, **keys):
    with pytest.raises(InputError) as caught:
        load(scenario, changes, **keys)
    return str(caught.value)


def table(allocation):
    """An allocation of a summary, as an array."""
    return np.array([list(amounts.values()) for amounts in allocation.values()])


def rows(path):
    with Path(path).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def public_data(name):
    path = TESTS.parent.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"the public data file {name} is not beside this checkout")
    return path
