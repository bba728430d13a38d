"""The live page's server, as a browser or another program sees it."""

import contextlib
import http.client
import json
import re
import signal
import socket
import threading
from pathlib import Path

import psutil
import pytest
import typer.main

from apportion.cli.app import app
from apportion.deploy import InputError, load
from apportion.deploy.runner import Options, execute
from apportion.deploy.watch.address import PageAddress
from apportion.deploy.watch.board import Board
from apportion.deploy.watch.server import PageServer
from apportion.report.live.page import LivePage

from support import TIMEOUT, finish, share, simulate

PARTS = {"status": "<p>first</p>", "links": "", "roles": "", "results": ""}


def port_in(text):
    return int(re.search(r"http://127\.0\.0\.1:(\d+)/", text)[1])


def ask(port, method="GET", path="/", hosts=("localhost",)):
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port, timeout=TIMEOUT)) as connection:
        connection.putrequest(method, path, skip_host=True)
        for host in hosts:
            connection.putheader("Host", host)
        connection.endheaders()
        response = connection.getresponse()
        return response.status, response.read().decode()


def dial(port, request=b"GET /events HTTP/1.1\r\nHost: localhost\r\n\r\n"):
    connection = socket.create_connection(("127.0.0.1", port), TIMEOUT)
    connection.sendall(request)
    return connection


def events(connection):
    with connection, connection.makefile(encoding="utf-8") as lines:
        for line in lines:
            if line.startswith("event: "):
                yield line[7:-1], json.loads(next(lines).removeprefix("data: "))


@pytest.fixture
def server():
    server = PageServer(PageAddress(), Board(), "title")
    server.board.post(PARTS)
    server.start()
    yield server
    server.board.end(None)
    server.close()


def test_it_listens_on_loopback_and_answers_to_loopbacks_names_alone(server):
    host, port = server.server_address
    assert (host, server.url) == ("127.0.0.1", f"http://127.0.0.1:{port}/")
    for name in (f"127.0.0.1:{port}", "LocalHost:9000", "[::1]:1"):
        status, page = ask(port, hosts=[name])
        assert (status, "<p>first</p>" in page) == (200, True)
    others = ["site.example", f"site.example:{port}", "localhost.example", "127.0.0.1.example", "a@localhost", ""]
    for hosts in (*([name] for name in others), [], ["localhost", "site.example"]):
        for path in ("/", "/events"):
            assert ask(port, path=path, hosts=hosts) == (403, "This page is served only as 127.0.0.1 or localhost.\n")


def test_it_only_reads_and_serves_no_files(server, capfd):
    port = server.server_address[1]
    Path("summary.json").write_text("{}")
    assert {ask(port, method)[0] for method in ("POST", "PUT", "DELETE", "PATCH", "OPTIONS")} == {405}
    assert {ask(port, path=path)[0] for path in ("/summary.json", "/../summary.json", "/events/")} == {404}
    assert ask(port, "HEAD", "/?x=1") == (200, "")
    with dial(port, b"\x16\x03\x01 not HTTP\r\n\r\n") as connection:
        assert b"400" in connection.makefile("rb").read()
    assert capfd.readouterr() == ("", "")


def test_a_stream_gives_what_has_changed_and_then_the_end(server):
    stream = events(dial(server.server_address[1]))
    assert next(stream) == ("parts", PARTS)
    server.board.post({"status": "two\nlines", "roles": ""})
    assert next(event for event in stream if event[1]) == ("parts", {"status": "two\nlines"})
    server.board.end(None)
    assert list(stream)[-1] == ("end", None)


def watched(scenario, visit, port=0, **options):
    """`visit` is called with the port, before the run starts."""
    notices = []

    def notice(text):
        notices.append(text)
        if "http" in text:
            visit(port_in(text))

    return execute(scenario, Options(sim=True, watch=PageAddress(port=port), on_notice=notice, **options)), notices


def test_stalled_browsers_change_nothing_and_no_thread_or_port_is_left():
    file, threads, stalled = share(["x^2", "2 * x^2"], algorithm="aimd", rounds=3000), set(threading.enumerate()), []

    def stall(port):
        page = b"GET / HTTP/1.1\r\nHost: localhost\r\n\r\n"
        stalled.extend([dial(port), dial(port, page), dial(port, page[:9]), *(dial(port, b"") for _ in range(40))])

    result, (notice,) = watched(load(file), stall)
    assert set(threading.enumerate()) <= threads
    assert port_in(notice) not in [each.laddr.port for each in psutil.Process().net_connections()]
    with contextlib.ExitStack() as stack:
        for connection in stalled:
            stack.enter_context(connection)
        name, report = list(events(stalled[0]))[-1]  # it wakes up only now
    assert (name, "<h1>case: aimd, 2 agents, 3,000 rounds" in report) == ("end", True)
    unwatched = simulate(file).summary
    assert result.summary | {"seconds": None} == unwatched | {"seconds": None}
    watched(load(file, rounds=5), lambda port: None, port_in(notice))  # the port is free at once


def test_a_port_in_use_is_refused_before_anything_is_written(server):
    port = server.server_address[1]
    with pytest.raises(InputError, match=f"--watch: cannot listen on port {port} of 127.0.0.1: .* Choose another port"):
        watched(load("cloud"), print, port, out=Path("out"))
    assert list(Path().iterdir()) == []


def test_a_folder_that_is_refused_frees_the_port():
    Path("out/logs").mkdir(parents=True)
    before = psutil.Process().net_connections()
    with pytest.raises(InputError, match="already holds results"):
        watched(load("cloud"), print, out=Path("out"))
    assert psutil.Process().net_connections() == before


def test_an_error_in_drawing_is_told_once_and_the_run_goes_on(monkeypatch):
    streams, calls = [], []

    def visit(port):
        streams.append(events(dial(port)))
        next(streams[0])
        monkeypatch.setattr(LivePage, "results", lambda *_: calls.append(1) or 1 / 0)

    def stop_after_two(recording, distance):
        if len(calls) > 1:
            streams[0].close()
            signal.raise_signal(signal.SIGINT)

    result, notices = watched(load("cloud", rounds=10**7), visit, on_progress=stop_after_two)
    assert (result.summary["status"], len(notices)) == ("interrupted", 2)
    assert notices[1].startswith("warning: the live page could not be brought up to date: ZeroDivisionError")


@pytest.mark.parametrize(
    ("words", "port"),
    [
        ("cloud", None),
        ("cloud --watch", 0),
        ("--watch cloud", 0),
        ("cloud --watch --seed 7", 0),
        ("cloud --watch 8123 --json", 8123),
        ("--watch 8123 cloud", 8123),
        ("cloud --watch=8123", 8123),
    ],
)
@pytest.mark.parametrize("command", ["run", "compose"])
def test_the_port_may_be_left_out(command, words, port):
    parsed = typer.main.get_command(app).commands[command].make_context(command, ["--out", "x", *words.split()]).params
    assert (parsed["scenario"], parsed["watch"]) == ("cloud", port)


@pytest.mark.long
def test_ctrl_c_with_json_prints_the_summary_alone_and_hands_over_the_report(launch):
    process = launch("run", "cloud", "--sim", "--rounds", 10**7, "--watch", "--json", "--out", "out")
    stream = events(dial(port_in(process.stderr.readline())))
    next(parts for _, parts in stream if "Use of cpu" in parts.get("results", ""))
    process.send_signal(signal.SIGINT)
    *_, (name, report) = stream
    assert (name, "Interrupted" in report) == ("end", True)
    assert finish(process, 130)["status"] == "interrupted"


@pytest.mark.long
def test_a_failed_run_hands_over_its_report(launch):
    file = share(["-sqrt(6.5 - x)"], algorithm="aimd", parameters={"increase": 50})
    process = launch("run", file, "--nodes", "nodes", "--watch", "--json")
    stream = events(dial(port_in(process.stderr.readline())))
    assert "3 starting" in next(stream)[1]["status"]
    assert "Start each" in process.stderr.readline()
    for node in Path("nodes").glob("*.toml"):
        launch("node", node)
    *_, (name, report) = stream
    assert (name, '<p class="verdict red">Failed</p>' in report) == ("end", True)
    assert 'agent "a"' in finish(process, 1)["failure"]
