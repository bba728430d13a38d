"""Links between hosts: names that are slow to look up, receivers that are slow to read, and a long cut."""

import asyncio
import os
import secrets
import socket
import subprocess
import threading
import time
from pathlib import Path

import pytest
import zmq

from apportion.protocol.transport.remote_links import DialledLink
from apportion.protocol.transport.sockets import open_socket

from support import TIMEOUT, finish, saved_position, share, table, until


@pytest.fixture
def remote_socket():
    """Opens a socket with the options of a link to another host. Nothing dials that address."""
    context, opened = zmq.Context(), []
    yield lambda kind: opened.append(open_socket(context, kind, "tcp://192.0.2.1:1")) or opened[-1]
    context.destroy(0)


async def _passes(dealer, router):
    """Waits until a message gets from one to the other."""
    async with asyncio.timeout(TIMEOUT):
        while not router.poll(0):
            if dealer.poll(0, zmq.POLLOUT):
                dealer.send(b"x")
            await asyncio.sleep(0.01)


async def test_a_name_that_hangs_holds_up_no_other_link_and_a_host_may_move(remote_socket, monkeypatch):
    hosts, released = {"healthy.test": "127.0.0.1"}, threading.Event()

    def getaddrinfo(host, *_):
        if host not in hosts:
            released.wait(TIMEOUT)
            raise socket.gaierror
        return [(0, 0, 0, "", (hosts[host], 0))]

    monkeypatch.setattr(socket, "getaddrinfo", getaddrinfo)
    router, moved, stopped, dealer = map(remote_socket, (zmq.ROUTER, zmq.ROUTER, zmq.DEALER, zmq.DEALER))
    port = router.bind_to_random_port("tcp://127.0.0.1")
    links = [DialledLink(stopped, "tcp://stopped.test:1"), DialledLink(dealer, f"tcp://healthy.test:{port}")]
    await _passes(dealer, router)
    moved.bind(f"tcp://127.0.0.2:{port}")
    hosts["healthy.test"] = "127.0.0.2"
    router.close(0)
    await _passes(dealer, moved)
    released.set()
    for link in links:
        link.close()
    assert links[0].connections == 0 < links[1].connections


@pytest.mark.long
def test_a_receiver_that_reads_nothing_for_ten_seconds_loses_no_message(remote_socket):
    router, dealer = remote_socket(zmq.ROUTER), remote_socket(zmq.DEALER)
    dealer.connect(f"tcp://127.0.0.1:{router.bind_to_random_port('tcp://127.0.0.1')}")
    for number in range(20_000):  # far more than the buffers between them hold
        dealer.send(b"%4000d" % number, zmq.DONTWAIT)
    time.sleep(10)
    for number in range(20_000):
        assert router.poll(1000 * TIMEOUT)
        assert int(router.recv_multipart()[1]) == number


@pytest.mark.realtime
def test_the_launcher_names_the_nodes_that_it_waits_for(launch):
    launcher = launch("run", share(["x^2", "2 * x^2"], rounds=20), "--nodes", "nodes", "--json")
    launcher.stderr.readline()
    for name in ("control-unit", "x-pool", "a"):
        launch("node", f"nodes/{name}.toml")
    until(lambda: launcher.stderr.readline() == 'Waiting for "b" to start\n')
    launch("node", "nodes/b.toml")
    assert finish(launcher)["status"] == "finished"


@pytest.fixture
def two_hosts():
    """Yields the commands that run a program in each of two network namespaces, joined by one virtual link."""
    names = [f"apportion-{secrets.token_hex(3)}" for _ in range(2)]
    ends = [f"link0 netns {names[0]}", f"link0 netns {names[1]}"]
    script = [*(f"netns add {name}" for name in names), f"link add {ends[0]} type veth peer name {ends[1]}"]
    for number, name in enumerate(names, start=1):
        script += [f"-n {name} {each}" for each in (f"addr add 10.0.0.{number}/24 dev link0", "link set link0 up")]
        script.append(f"-n {name} link set lo up")
    try:
        if subprocess.run(" && ".join(f"ip {line}" for line in script), shell=True, capture_output=True).returncode:
            lacking = pytest.fail if os.environ.get("APPORTION_TEST_EVERYTHING") else pytest.skip
            lacking("network namespaces need root and iproute2")
        yield [["ip", "netns", "exec", name] for name in names]
    finally:
        subprocess.run("; ".join(f"ip netns delete {name}" for name in names), shell=True, capture_output=True)


@pytest.mark.containers
def test_a_run_outlives_a_cut_of_40_seconds_between_two_hosts(two_hosts, launch):
    desk, rack = two_hosts
    file = share(["x^2", "2 * x^2"], algorithm="admm", rounds=650, clock="wall", speed=10)
    hosts = ["--host", "10.0.0.1", "--host", "x-pool=10.0.0.2"]
    launcher = launch("run", file, "--nodes", "nodes", "--out", "out", "--json", *hosts, prefix=desk)
    launcher.stderr.readline()
    nodes = [
        launch("node", path, prefix=rack if path.stem == "x-pool" else desk) for path in Path("nodes").glob("*.toml")
    ]
    until(lambda: saved_position("out") > 30)
    subprocess.run([*desk, "ip", "link", "set", "link0", "down"], check=True)
    time.sleep(40)
    subprocess.run([*desk, "ip", "link", "set", "link0", "up"], check=True)
    summary = finish(launcher)
    assert [node.wait(TIMEOUT) for node in nodes] == [0] * 4
    (silence,) = [fault for fault in summary["faults"] if fault["kind"] == "silence"]
    assert (silence["names"], silence["back_at"] is None) == (["x-pool"], False)
    assert summary["dropped"]["unsent"] > 0
    assert table(summary["allocation"])[:, 0] == pytest.approx([4, 2], rel=0.01)
