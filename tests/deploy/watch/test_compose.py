"""`compose --watch`: the files that it writes, the observer that reads them, and real containers."""

import errno
import json
import re
import secrets
import signal
import subprocess
import tomllib
import urllib.error
import urllib.request
from pathlib import Path

import pytest
import tomli_w
import yaml

from apportion.deploy import InputError, load
from apportion.deploy.containers.folder import Choices, write_compose
from apportion.deploy.containers.observer_file import read_observer

from support import TIMEOUT, apportion, finish, free_ports, share, until

OBSERVER_FILE = Path("out/settings/observer/observer.toml")


def page_at(port, host="localhost"):
    """Returns the page's text, or the status of a refusal, or None if nothing answers."""
    request = urllib.request.Request(f"http://127.0.0.1:{port}/", headers={"Host": host})
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=TIMEOUT) as response:
            return response.read().decode()
    except urllib.error.HTTPError as error:
        with error:
            return error.code
    except OSError:
        return None


@pytest.mark.parametrize(("watch", "port"), [(0, 8400), (9123, 9123)])
def test_the_observer_alone_is_published_on_loopback_and_listens_where_no_role_is(watch, port):
    file = share([{"name": name, "cost": "x^2"} for name in ("observer--page", "observer page", "watch")])
    write_compose(load(file), Path("out"), Choices(image="x", watch=watch, insecure=True))
    document, page = yaml.safe_load(Path("out/compose.yaml").read_text()), read_observer(OBSERVER_FILE)[0].watch
    observer = document["services"].pop("observer")
    assert (observer["ports"], page.published) == ([f"127.0.0.1:{port}:{page.port}"], port)
    assert observer["networks"] == {"default": {}, "watch": {"aliases": [page.host]}}
    assert document["networks"] == {"default": {"internal": True}, "watch": {"internal": False}}
    assert [name for name, service in document["services"].items() if service.keys() & {"ports", "networks"}] == []
    assert page.host not in document["services"]


def test_swarm_is_refused_as_it_would_publish_the_page_to_everyone():
    with pytest.raises(InputError, match="--watch cannot be used with --swarm"):
        write_compose(load("tandem"), Path("out"), Choices(image="x", watch=0, swarm=True))
    assert list(Path().iterdir()) == []


@pytest.mark.long
def test_the_observer_serves_the_page_and_prints_the_hosts_address(launch):
    """Loopback stands in for the container's addresses."""
    options = ("--image", "x", "--insecure", "--watch", 9123, "--json")
    assert json.loads(apportion("compose", "tandem", "--out", "out", *options).stdout)["watch"].endswith(".1:9123/")
    settings, port = tomllib.loads(OBSERVER_FILE.read_text()), free_ports(2)
    settings |= {"listen": f"tcp://127.0.0.1:{port + 1}", "results": "runs"}
    settings["watch"] |= {"host": "localhost", "port": port}
    OBSERVER_FILE.write_text(tomli_w.dumps(settings))
    observer = launch("observe", OBSERVER_FILE, "--json")
    assert next(line for line in observer.stderr if "http" in line) == "Watch the run at http://127.0.0.1:9123/\n"
    assert "5 starting" in page_at(port, "127.0.0.1:9123")
    assert page_at(port, "observer") == 403
    observer.send_signal(signal.SIGTERM)
    assert (finish(observer, 130)["status"], page_at(port)) == ("interrupted", None)


@pytest.mark.containers
def test_the_host_sees_the_page_and_a_roles_container_does_not(compose_command):
    folder, port = Path(f"apportion-test-{secrets.token_hex(4)}"), free_ports(1)
    apportion(
        "compose", share(["x^2", "2 * x^2"], rounds=10**4, clock="wall", speed=10), "--out", folder, "--watch", port
    )

    def compose(*arguments):
        done = subprocess.run([*compose_command, *arguments], cwd=folder, capture_output=True, text=True, timeout=900)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout.strip()

    try:
        compose("up", "--detach")
        until(lambda: re.search(r"<dd>4 up</dd>", page_at(port) or ""))
        assert compose("port", "observer", "8400") == f"127.0.0.1:{port}"
        dial = "import socket; print(socket.socket().connect_ex(('observer', 8400)))"
        assert compose("exec", "-T", "a", "/opt/apportion/bin/python", "-c", dial) == str(errno.ECONNREFUSED)
    finally:
        compose("down", "--timeout", "1")
