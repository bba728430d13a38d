"""Helpers that tests in several folders share."""

import csv
import functools
import io
import itertools
import json
import os
import random
import socket
import subprocess
import sys
import time
import tomllib
from pathlib import Path

import msgpack
import numpy as np
import openpyxl
import pytest
import tomli_w

from apportion.deploy import InputError, load, run
from apportion.deploy.hooks import LauncherHooks
from apportion.deploy.runner import Options, Run
from apportion.deploy.simulator.simulator import Simulator
from apportion.problems.plan import make_plan
from apportion.scenarios.catalog import open_scenario
from apportion.scenarios.data import ScenarioData
from apportion.scenarios.importers import import_file

COMMAND = [sys.executable, "-P", "-m", "apportion.cli"]
TESTS = Path(__file__).parent
TIMEOUT = int(os.environ.get("APPORTION_TEST_TIMEOUT", 300))  # seconds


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


def saved_position(folder):
    """How far the run in this folder has got, by its journal."""
    state = Path(folder, "journal", "state.msgpack")
    return msgpack.unpackb(state.read_bytes())["recording"]["reached"] if state.exists() else -1


def free_ports(count):
    """The first of so many in a row, below those that the system hands out and apart from other workers'."""

    def is_free(port):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) != 0

    firsts = itertools.count(20_000 + 10 * (os.getpid() % 1000), 10)
    return next(first for first in firsts if all(map(is_free, range(first, first + count))))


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


class Simulated:
    """What `run` returns from the simulator. Writing the folder is most of a short run, so it waits for its use."""

    def __init__(self, scenario):
        self._scenario = scenario
        _, score, self.summary = Run(scenario, Options(sim=True)).play(LauncherHooks(), Path())
        assert self.summary["status"] == "finished", self.summary["failure"]
        self.error, self.allocation = self.summary["error"], score and score.allocation

    @functools.cached_property
    def folder(self):
        return run(self._scenario, sim=True).folder


def simulate(scenario, changes=None, *, saved=False, **keys):
    loaded = load(scenario, changes, **keys)
    return run(loaded, sim=True) if saved else Simulated(loaded)


def scenario_data(name, **changes):
    return ScenarioData.of(open_scenario(name)).changed(changes)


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


def placement(utilities, capacities, algorithm="migration", neighbours=None, **keys):
    """Agents a, b, c, … on servers s0, s1, …"""
    agents = [{"name": chr(ord("a") + i), "utility": utility} for i, utility in enumerate(utilities)]
    servers = [{"name": f"s{i}", "capacity": capacity} for i, capacity in enumerate(capacities)]
    for server, listed in zip(servers, neighbours or [], strict=False):
        server["neighbours"] = listed
    return write({"algorithm": algorithm, "servers": servers, "agents": agents} | keys)


def routing(servers, entries, max_rate=4, **parameters):
    """`servers` is name → keys, and each has 10 slots unless they say otherwise."""
    listed = [{"name": name, "slots": 10} | keys for name, keys in servers.items()]
    agents = [{"name": "source", "max_rate": max_rate, "entries": entries}]
    return write({"algorithm": "full-information", "parameters": parameters, "servers": listed, "agents": agents})


def buffers(slots, split, rate=1.3, algorithm="slot-exchange", service="exponential", **keys):
    """Servers s0, s1, … of rate 1."""
    servers = [{"name": f"s{i}", "rate": 1, "slots": count, "service": service} for i, count in enumerate(slots)]
    agents = [{"name": "source", "rate": rate, "split": {f"s{i}": part for i, part in enumerate(split)}}]
    return write({"algorithm": algorithm, "servers": servers, "agents": agents} | keys)


def play_roughly(scenario, loss, seed):
    """Yields the roles by name after each event, while messages are lost, repeated and overtaken at random."""
    simulator, chance = Simulator(make_plan(scenario, 1), scenario.conditions), random.Random(seed)
    roles = {name: port.gate._role for name, port in simulator.ports.items()}
    held = []
    simulator.start()
    while simulator.playing:
        if held and chance.random() < 0.02:
            simulator.messages.append(held.pop(chance.randrange(len(held))))
        if simulator.messages and chance.random() < loss:
            queued = simulator.messages.popleft()
            held += [queued] * chance.choice([0, 0, 0, 1, 2])
        else:
            simulator.step()
            yield roles


def workbook(rows=None, **sheets):
    """The bytes of an .xlsx file. A cell may be a pair of its value and its number format."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, content in (sheets or {"Sheet1": rows}).items():
        sheet = book.create_sheet(name)
        for line, row in enumerate(content, start=1):
            for column, given in enumerate(row, start=1):
                cell = sheet.cell(line, column, given[0] if isinstance(given, tuple) else given)
                if isinstance(given, tuple):
                    cell.number_format = given[1]
    book.save(file := io.BytesIO())
    return file.getvalue()


def imported(file_format, content, name="input", **options):
    """The scenario's file, its keys and the importer's notes. `content` is a path, or what the file is to hold."""
    path = content if isinstance(content, Path) else Path(name)
    if path is not content:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    result = import_file(file_format, path, **options)
    Path("imported.toml").write_text(text := result.checked_text(path), encoding="utf-8")
    return "imported.toml", tomllib.loads(text), "\n".join(result.notes)


BOTH_DRIVERS = pytest.mark.parametrize(
    "sim", [True, pytest.param(False, marks=pytest.mark.exhaustive)], ids=["simulator", "cluster"]
)
BOTH_CLOCKS = pytest.mark.parametrize(
    "sim", [True, pytest.param(False, marks=pytest.mark.realtime)], ids=["simulator", "cluster"]
)
