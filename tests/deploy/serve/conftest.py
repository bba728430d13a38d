import subprocess
import sys
from pathlib import Path

import pytest
import tomli_w

from support import free_ports


@pytest.fixture
def serve(launch):
    """Starts `serve` on the same free ports each time, with a quota of `tokens` in quota.toml."""
    port = free_ports(4)

    def write(tokens=1000, servers=(), **keys):
        top = {"name": "api", "capacity": {"tokens": tokens}}
        Path("quota.toml").write_text(tomli_w.dumps({"servers": [top, *servers]} | keys))

    def start(*options, **quota):
        write(**quota)
        process = launch("serve", "quota.toml", "--port", port, *options)
        process.banner = process.stdout.readline()
        assert "Serving tokens" in process.banner, process.stderr.read()
        return process

    start.write, start.port = write, port
    return start


@pytest.fixture
def python():
    """Starts a program, which is killed after the test."""
    started = []

    def start(*arguments, **options):
        command = [sys.executable, *map(str, arguments)]
        started.append(subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **options))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()
