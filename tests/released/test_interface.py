"""A program written against an earlier release still works.

Beside this file lie that release's public names, flags and messages, the plug-in from its manual, and a node's file.
"""

import importlib
import inspect
import json
import shutil
import tomllib
from pathlib import Path

import pytest
import typer

from apportion.agents import Limiter, Share
from apportion.cli.app import app
from apportion.deploy import Result, load, run, solve
from apportion.problems.registry import ALGORITHMS
from apportion.protocol import Clause, Kind, Load
from apportion.protocol.messages.encoding import Codec
from apportion.protocol.messages.quota import QUOTA_CONTRACT
from apportion.scenarios import Casting

from support import apportion, share, table

HERE = Path(__file__).parent
RELEASED = tomllib.loads((HERE / "format-1.toml").read_text(encoding="utf-8"))


@pytest.mark.parametrize(("module", "names"), RELEASED["names"].items())
def test_each_name_imports_from_where_it_did(module, names):
    found = importlib.import_module(module)
    assert [name for name in names if name not in found.__all__ or not hasattr(found, name)] == []


@pytest.mark.parametrize(
    ("function", "positional", "keywords"),
    [
        (load, ["scenario", "changes"], []),
        (run, ["scenario"], ["sim", "processes", "out", "secure"]),
        (solve, ["scenario"], ["out"]),
        (Limiter, ["queue_limit"], ["unloaded_seconds"]),
        (Share.join, ["file"], ["weight", "cost"]),
        (Share.acquire, ["self", "resource", "amount"], []),
        (Share.rate, ["self", "resource"], []),
        (Casting, ["role", "settings"], []),
        (Clause, ["sender", "message", "receiver"], []),
        (Result, [], ["summary", "error", "folder", "allocation", "optimum", "names", "quantities"]),
    ],
)
def test_each_function_takes_its_arguments(function, positional, keywords):
    names = list(inspect.signature(function).parameters)
    assert (names[: len(positional)], set(keywords) - set(names)) == (positional, set())


def test_the_small_types_keep_their_attributes():
    limiter, clause = Limiter(4), Clause(Kind.SERVER, Load, Kind.CONTROL_UNIT)
    assert (limiter.limit, limiter.in_flight, limiter.unloaded_seconds) == (4, 0, None)
    assert (clause.sender, clause.message, clause.receiver) == ("server", Load, "control-unit")
    assert Casting(role=Load, settings={"a": 1}).settings == {"a": 1}


@pytest.mark.parametrize(("command", "flags"), RELEASED["flags"].items())
def test_each_command_keeps_its_flags(command, flags):
    parameters = typer.main.get_command(app).commands[command].params
    assert set(flags) <= {flag for parameter in parameters for flag in parameter.opts}


@pytest.mark.parametrize(("algorithm", "lines"), RELEASED["contracts"].items())
def test_each_message_is_still_allowed_and_keeps_its_bytes(algorithm, lines):
    contract = QUOTA_CONTRACT if algorithm == "serve" else ALGORITHMS[algorithm].whole_contract
    declared = {f"{sender} {message.kind} {receiver}": message for sender, message, receiver in contract}
    for line in lines:
        released, codec = RELEASED["messages"][line.split()[1]], Codec([declared[line]])
        message = codec.decode(bytes.fromhex(released["bytes"]))
        assert (codec.encode(message)[0].hex(), message.plane) == (released["bytes"], released["plane"])
        if algorithm != "serve":
            assert message.information_bits(broadcast=True) == released["bits"]


@pytest.mark.parametrize("options", [[], ["--sim"], ["--sim", "--clock", "wall"]], ids=["cluster", "packed", "wall"])
def test_the_plug_in_of_that_manual_reaches_the_optimum(options):
    shutil.copy(HERE / "dual_ascent.py", ".")
    scenario = share(["x^2", "2 * x^2"], algorithm="dual_ascent:DualAscent", rounds=1000)
    summary = json.loads(apportion("run", scenario, "--json", *options).stdout)
    assert table(summary["allocation"]).ravel() == pytest.approx([4, 2], rel=1e-3)


def test_a_nodes_file_of_that_release_says_how_to_write_it_again():
    assert (
        "write it again with `apportion run SCENARIO --nodes DIR`"
        in apportion("node", HERE / "node.toml", status=2).stderr
    )
