"""Clusters started by hand from their nodes' files, with a relay or an intruder in between."""

import re
import socket
import tomllib
from pathlib import Path

import msgpack
import psutil
import pytest
import zmq
from relay import node_files, reroute

from support import TIMEOUT, apportion, finish, flow, share, until

pytestmark = pytest.mark.long

GREETING_BYTES = 64
SEALED_SUBSCRIBE_BYTES = 2 + 33 + len(b"\x09SUBSCRIBE")
COMMAND, LONG = 0b100, 0b010  # flags of a ZMTP frame


def after_handshake(stream):
    """The bytes that follow the greeting and the opening commands, READY and SUBSCRIBE."""
    position = GREETING_BYTES
    while position < len(stream) and stream[position] & COMMAND:
        size_bytes = 8 if stream[position] & LONG else 1
        position += 1 + size_bytes + int.from_bytes(stream[position + 1 : position + 1 + size_bytes])
    return len(stream[position:])


@pytest.mark.parametrize(
    ("scenario", "options"),
    [
        (lambda: share(["x^2 + y^2", "2 * x^2 + y^2"], {"x": 1, "y": 1}, "aimd", rounds=300), []),
        (lambda: share([{"cost": "x^2", "count": 80}], {"x": 40}, "omega", rounds=100), ["--processes", 2]),
        (lambda: flow([{"route": "s t"}, {"route": "t"}], {"s": 50, "t": 50}, duration=10), []),
        (lambda: share([{"cost": "x^2", "count": 56}], {"x": 9}, "aimd", rounds=100), ["--processes", 2, "--secure"]),
    ],
    ids=["short frames", "long frames", "jobs", "encrypted"],
)
def test_wire_bytes_are_what_a_relay_sees(scenario, options, launch):
    launcher = launch("run", scenario(), "--nodes", "nodes", "--json", *options)
    files = node_files(launcher)
    relays = reroute(files.values())
    nodes = [launch("node", path) for path in files.values()]
    summary = finish(launcher)
    assert [node.wait(TIMEOUT) for node in nodes] == [0] * len(nodes)
    for relay in relays.values():
        relay.close()
    seen = sum(after_handshake(stream) for relay in relays.values() for stream in relay.streams)
    seen -= 2 * SEALED_SUBSCRIBE_BYTES * summary["secure"]  # under CURVE that command looks like a message
    assert sum(each["wire_bytes"] for each in summary["traffic"].values()) == seen > 10_000


def test_the_run_waits_for_a_slow_subscriber_and_drops_what_is_outside_the_contract(launch):
    launcher = launch("run", share(["x^2", "2 * x^2"], rounds=60), "--nodes", "nodes", "--json")
    files = node_files(launcher)
    for name in ("control-unit", "x-pool", "a"):
        launch("node", files[name])
    with zmq.Context() as context, context.socket(zmq.DEALER) as intruder:
        intruder.set(zmq.IMMEDIATE, 1)
        intruder.set(zmq.SNDTIMEO, TIMEOUT * 1000)
        intruder.connect(tomllib.loads(files["x-pool"].read_text())["roles"][0]["addresses"]["listen"])
        intruder.send(msgpack.packb([5, 0, bytes(8)]))  # a demand from a sender that is not an agent
        intruder.send(b"\xc1")
        intruder.send_multipart([b"two", b"frames"])
    launch("node", files["b"])
    summary = finish(launcher)
    assert summary["dropped"] == {"outside_contract": 1, "malformed": 2}
    assert summary["traffic"]["demand"]["messages"] == 2 * 61
    assert summary["error"] < 1e-4


def test_a_nodes_file_holds_no_other_nodes_secret(launch):
    costs = {"a": "1234.5678", "b": "8765.4321"}
    launcher = launch("run", share([f"{c} * x^2" for c in costs.values()], algorithm="aimd"), "--nodes", "nodes")
    files = node_files(launcher)
    texts = {name: path.read_text() for name, path in files.items()}
    assert {name: [cost for cost in costs.values() if cost in text] for name, text in texts.items()} == {
        "a": [costs["a"]],
        "b": [costs["b"]],
        "x-pool": [],
        "control-unit": [],
    }
    assert not re.search(r'"b"|\bb =', texts["a"] + texts["control-unit"])
    assert {path.stat().st_mode & 0o777 for path in files.values()} == {0o600}


def test_a_node_names_a_port_in_use_and_the_run_fails_at_once(launch):
    launcher = launch("run", share(["x^2"]), "--nodes", "nodes", "--json")
    path = node_files(launcher)["x-pool"]
    with socket.create_server(("127.0.0.1", 0)) as squatter:
        taken = f"tcp://127.0.0.1:{squatter.getsockname()[1]}"
        path.write_text(re.sub(r'listen = ".*"', f'listen = "{taken}"', path.read_text()))
        message = f'"x-pool" cannot listen on "{taken}": Address already in use'
        assert message in apportion("node", path, status=1).stderr
    assert finish(launcher, status=1)["failure"] == message


def test_a_node_ends_when_its_observer_dies(launch):
    launcher = launch("run", share(["x^2"]), "--nodes", "nodes")
    node = launch("node", node_files(launcher)["a"])
    until(
        lambda: any(each.status == psutil.CONN_ESTABLISHED for each in psutil.Process(launcher.pid).net_connections())
    )
    launcher.kill()
    assert node.wait(TIMEOUT) == 1
    assert "the observer has gone" in node.stderr.read()


@pytest.mark.parametrize("content", ["", "format = 2", "not toml", 'format = 1\nroles = [{name = "a"}]'])
def test_a_bad_node_file_is_refused(content):
    Path("node.toml").write_text(content)
    assert apportion("node", "node.toml", status=2).stderr.startswith("node.toml: is not a node's file")
