"""Keys, on loopback. Each test starts the nodes by hand, and plays a stranger or a dishonest agent beside them."""

import contextlib
import json
import re
import struct
import tomllib
from pathlib import Path

import msgpack
import numpy as np
import pytest
import zmq

from apportion.deploy import load, run
from apportion.deploy.cluster.layout import Layout, write_node_files
from apportion.deploy.cluster.site import Hosts, Site
from apportion.problems.plan import make_plan
from apportion.protocol.messages.flow import Job
from apportion.servers.flow import queue

from support import TIMEOUT, apportion, finish, flow, share, simulate, table

pytestmark = pytest.mark.long

HALF = struct.pack("<d", 0.5)


class Cluster:
    def __init__(self, launch, scenario):
        self._launch, self._context, self._sockets = launch, zmq.Context(), []
        self.launcher = launch("run", scenario, "--secure", "--nodes", "nodes", "--out", "out", "--json")
        assert "apportion node" in self.launcher.stderr.readline()
        self.settings, self.keys = (
            {path.stem: tomllib.loads(path.read_text()) for path in Path("nodes").glob(f"*.{suffix}")}
            for suffix in ("toml", "key")
        )

    def start(self, *names):
        return [self._launch("node", f"nodes/{name}.toml") for name in names]

    def dial(self, listener, *, keys, identity, kind=zmq.DEALER):
        """Returns the socket, and how its handshake ended. With no `keys`, it is not encrypted."""
        socket = self._context.socket(kind)
        socket.set(zmq.ROUTING_ID, identity.encode())
        socket.set(zmq.RECONNECT_IVL, 20)
        if keys:
            socket.curve_publickey, socket.curve_secretkey = keys["public"].encode(), keys["secret"].encode()
            socket.curve_serverkey = self.keys[listener or "a"]["public"].encode()
            if not listener:
                socket.curve_serverkey = self.keys["a"]["listeners"][""].encode()
        ends = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_DISCONNECTED
        monitor = socket.get_monitor_socket(ends)
        self._sockets += [socket, monitor]
        addresses = self.settings[listener or "a"]["roles"][0]["addresses"]
        socket.connect(
            addresses["broadcast" if kind == zmq.SUB else "listen"] if listener else self.settings["a"]["observer"]
        )
        assert monitor.poll(TIMEOUT * 1000)
        return socket, struct.unpack("=HI", monitor.recv_multipart()[0])[0]

    def as_itself(self, name, listener):
        keys = self.keys[name]
        socket, outcome = self.dial(listener, keys=keys, identity=keys["tickets"][listener] + name)
        assert outcome == zmq.EVENT_HANDSHAKE_SUCCEEDED
        return socket

    def close(self):
        self._context.destroy(0)


@pytest.fixture
def cluster(launch):
    with contextlib.ExitStack() as stack:
        yield lambda scenario: stack.enter_context(contextlib.closing(Cluster(launch, scenario)))


def test_a_secure_run_gives_the_same_allocation_and_counts_33_more_bytes_a_message():
    scenario = load(share(["x^2", "2 * x^2"], algorithm="aimd", rounds=100))
    secure, plain = run(scenario, secure=True), run(scenario, sim=True)
    assert (secure.allocation == plain.allocation).all()
    assert (secure.summary["secure"], plain.summary["secure"]) == (True, False)
    for kind, tally in plain.summary["traffic"].items():
        assert secure.summary["traffic"][kind] == tally | {"wire_bytes": tally["wire_bytes"] + 33 * tally["messages"]}


def test_strangers_and_impostors_change_nothing_and_no_secret_gets_out(cluster):
    file = share(["x^2", "2 * x^2"], rounds=60)
    secure = cluster(file)
    nodes = secure.start("control-unit", "x-pool", "b")
    stranger = dict(zip(("public", "secret"), (key.decode() for key in zmq.curve_keypair()), strict=True))
    a, refused = secure.keys["a"], zmq.EVENT_HANDSHAKE_FAILED_AUTH
    assert secure.dial("x-pool", keys=None, identity="a")[1] == zmq.EVENT_DISCONNECTED
    assert secure.dial("x-pool", keys=stranger, identity=a["tickets"]["x-pool"] + "a")[1] == refused
    assert secure.dial("", keys=stranger, identity="a")[1] == refused
    assert secure.dial("control-unit", keys=stranger, identity="a", kind=zmq.SUB)[1] == refused
    assert secure.dial("control-unit", keys=a, identity="x-pool")[1] == refused  # an agent may only follow it
    # An agent is admitted with its own key. It cannot pose as another agent, even with that agent's ticket.
    for identity in ("b", a["tickets"]["x-pool"] + "b", secure.keys["b"]["tickets"]["x-pool"] + "c"):
        secure.dial("x-pool", keys=a, identity=identity)[0].send(msgpack.packb([5, 0, HALF]))
    nodes += secure.start("a")
    summary = finish(secure.launcher)
    assert np.abs(table(summary["allocation"]) - simulate(file).allocation).max() <= 1e-9
    assert (summary["dropped"]["outside_contract"], summary["dropped"]["stranger"] >= 4) == (3, True)

    written = "".join(path.read_text() for path in (*Path("out").rglob("*.*"), *Path("nodes").glob("*.toml")))
    written += "".join("".join(node.communicate(timeout=TIMEOUT)) for node in nodes)
    key_files = {name: Path(f"nodes/{name}.key") for name in secure.keys}
    for name, keys in secure.keys.items():
        assert keys["secret"] not in written
        assert [other for other, path in key_files.items() if keys["secret"] in path.read_text()] == [name]
    assert {path.stat().st_mode & 0o777 for path in key_files.values()} == {0o600}


@pytest.mark.realtime
def test_an_agent_can_neither_send_anothers_jobs_nor_hear_its_delays(cluster):
    secure = cluster(flow([{"route": "s"}, {"route": "s", "join": 1000}], {"s": 50}, duration=30, speed=10))
    secure.start("s", "a")
    own, observer = secure.as_itself("b", "s"), secure.as_itself("b", "")
    for message in (
        [0],
        [6, "a", 1, [], 0.0],
        [6, "b", 1, ["elsewhere"], 0.0],
        [6, "b", 1, [], 99.0],
        [6, "b", 7, [], 0.0],
    ):
        own.send(msgpack.packb(message))
    done = {"reports": [], "traffic": {}, "links": [], "dropped": {}, "finished": True}
    for report in (
        ["up"],
        ["ready"],
        ["news", {"a": done}],
        ["news", {"b": {}}],
        ["crash", 1, 2],
        ["news", {"b": done}],
    ):
        observer.send(msgpack.packb(report))
    assert own.poll(TIMEOUT * 1000)  # the run is under way, and a's link stands
    thief = secure.dial("s", keys=secure.keys["b"], identity=secure.keys["b"]["tickets"]["s"] + "a")[0]
    summary = finish(secure.launcher)
    assert (msgpack.unpackb(own.recv())[:2], own.poll(0), thief.poll(0)) == ([10, 7], 0, 0)
    assert summary["dropped"] == {"malformed": 3, "bad_report": 3}
    assert summary["allocation"]["a"]["rate"] == pytest.approx(50, rel=0.1)


def test_bad_stale_repeated_oversize_and_flooding_messages_are_counted_and_the_run_goes_on(cluster):
    secure = cluster(file := share(["x^2", {"cost": "x^2", "join": 1000}], rounds=60))
    nodes = secure.start("control-unit", "x-pool")
    hostile, observer = secure.as_itself("b", "x-pool"), secure.as_itself("b", "")
    follower = secure.dial("control-unit", keys=secure.keys["b"], identity="b", kind=zmq.SUB)[0]
    follower.subscribe(b"")
    bad = [[5, 0, struct.pack("<d", -5)], [5, 0, HALF * 2], [5, 50, HALF], [5, 10**9, HALF]]
    unreadable = [[5, 0, struct.pack("<d", float("nan"))], [5, 0]]
    for message in ([0], *bad, *unreadable, [5, 0, bytes(100_000)], [5, 0, bytes(8)], [5, 0, bytes(8)], [2, 0]):
        hostile.send(msgpack.packb(message))
    for _ in range(3000):
        hostile.send(msgpack.packb([5, 0, HALF]))
    for word in ("up", "ready"):
        observer.send(msgpack.packb([word]))
    secure.start("a")
    summary = finish(secure.launcher)
    dropped = summary["dropped"]
    assert (dropped["malformed"], dropped["oversize"], dropped["stale"] + dropped["flood"]) == (6, 1, 3001)
    assert summary["allocation"]["a"]["x"] == pytest.approx(simulate(file).allocation[0, 0], abs=1e-9)
    assert [node.communicate(timeout=TIMEOUT) for node in nodes] == [("", "")] * 2


def test_a_server_holds_a_bounded_number_of_one_agents_jobs(monkeypatch):
    monkeypatch.setattr(queue, "MAX_JOBS", 5)
    server = queue.Queue(
        name="s", seed=1, rate=1, exponential=False, until=9, sample_every=9, expected={"a": [["a"]], "b": [["b"]]}
    )
    for number in range(5):
        list(server.receive(0, "a", Job("a", number, (), 0.0)))
    with pytest.raises(queue.FloodError):
        list(server.receive(0, "a", Job("a", 5, (), 0.0)))
    list(server.receive(0, "b", Job("b", 1, (), 0.0)))
    assert server.figures(0)["peak"] == 5


def files_for(site):
    scenario = load(share(["x^2"]))
    layout = Layout(make_plan(scenario, 1), scenario.conditions, 0.1)
    layout.assign(Hosts(site).endpoint, encrypted=site.is_encrypted, insecure=site.secure is False)
    write_node_files(layout.nodes, Path("nodes"))
    return {path.stem: path for path in Path("nodes").glob("*.toml")}


def test_across_hosts_each_binds_everywhere_is_dialled_by_name_and_has_keys():
    files = files_for(Site(hosts={"": "desk.test", "x-pool": "rack.test"}))
    pool, agent = (tomllib.loads(files[name].read_text()) for name in ("x-pool", "a"))
    assert pool["roles"][0]["addresses"]["listen"] == "tcp://0.0.0.0:7403"
    assert (agent["observer"], agent["roles"][0]["addresses"]["calls"]) == (
        "tcp://desk.test:7400",
        {"x-pool": "tcp://rack.test:7403"},
    )
    assert all(path.with_suffix(".key").exists() for path in files.values())


def test_a_node_refuses_to_listen_beyond_loopback_with_no_keys_or_with_exposed_ones():
    path = files_for(Site(hosts={"": "desk.test"}))["x-pool"]
    key = path.with_suffix(".key")
    key.chmod(0o640)
    assert "other users can read this secret key" in apportion("node", path, status=2).stderr
    key.chmod(0o600)
    key.write_text(Path("nodes/a.key").read_text())
    assert "the keys of another process" in apportion("node", path, status=2).stderr
    path.write_text(re.sub("keys = .*", "", path.read_text()))
    assert "with no keys. To allow that, add --insecure" in apportion("node", path, status=2).stderr


@pytest.mark.parametrize(
    ("hosts", "words"),
    [
        (["0.0.0.0"], "another machine cannot connect to that"),
        (["localhost", "x-pool=rack.test"], "another machine cannot connect to that"),
        (["x-pool=rack.test"], "also give one ADDRESS without a name"),
        (["desk.test", "a=rack.test"], 'no role that listens is named "a"'),
        (["desk.test:80"], "with no port"),
    ],
)
def test_no_process_is_told_to_dial_what_it_cannot(hosts, words):
    options = [part for host in hosts for part in ("--host", host)]
    assert words in apportion("run", share(["x^2"]), "--nodes", "nodes", *options, status=2).stderr


def test_turning_keys_off_takes_a_flag_and_prints_a_warning():
    done = apportion("compose", "tandem", "--out", "open", "--insecure", "--image", "x", "--json")
    assert "warning: encryption is off" in done.stderr
    assert (len(json.loads(done.stdout)["services"]), list(Path("open").rglob("*.key"))) == (6, [])
