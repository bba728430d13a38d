"""The first release's own programs, files and messages, against the current `apportion serve`."""

import io
import os
import subprocess
import tarfile
from pathlib import Path

import msgpack
import pytest
import zmq
from serving import EXAMPLES, busy, eventually, metrics, settle, stopped

from support import TESTS

RELEASE = "e6577ba"


@pytest.fixture
def released(python):
    """Starts Python with the first release's package instead of the current one."""
    archive = subprocess.run(["git", "archive", RELEASE], cwd=TESTS.parent, capture_output=True)
    if archive.returncode:
        pytest.skip("this checkout lacks the history")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        for member in filter(tarfile.TarInfo.isfile, files):
            (path := Path("release/apportion", member.name)).parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(files.extractfile(member).read())
    environment = os.environ | {"PYTHONPATH": str(Path("release").resolve())}
    assert (
        "release"
        in python("-c", "import apportion.agents.share as s; print(s.__file__)", env=environment).stdout.read()
    )
    return lambda *arguments: python(*arguments, env=environment)


def old_program(released, file, weight):
    return released("release/apportion/examples/share_a_quota.py", file, weight, 1000)


def reaches(program, rate):
    """Waits for the program to reach the rate. The program prints what it has taken in each second."""
    eventually(lambda: int(program.stdout.readline()) == pytest.approx(rate, rel=0.06, abs=5))


@pytest.mark.long
def test_its_files_keys_and_running_programs_outlive_an_upgrade_and_a_lowered_quota(serve, released):
    serve.write()
    options = ("--secure", "--programs", 2)
    old_service = released("-m", "apportion.deploy", "serve", "quota.toml", "--port", serve.port, *options)
    assert "Serving" in old_service.stdout.readline()
    program, file = old_program(released, "agent-1.toml", 3), Path("agent-2.toml").read_text()
    Path("kept.toml").write_text(file)
    reaches(program, 1000)
    old_service.kill(), old_service.wait()
    service = serve(*options, lease=1)
    with busy("kept.toml") as new:
        settle((new, 250)), reaches(program, 750)
        serve.write(tokens=200, lease=1)
        settle((new, 50)), reaches(program, 150)
    assert "know no lease" in stopped(service)


RATES = """
import asyncio
from apportion.agents import Share
async def take(share):
    while True:
        await share.acquire("tokens", 10)
async def main():
    async with Share.join("agent-1.toml") as first:
        tasks = [asyncio.create_task(take(first))]
        while first.rate("tokens") < 990:
            await asyncio.sleep(0.01)
        async with Share.join("agent-1.toml") as second:
            tasks.append(asyncio.create_task(take(second)))
            while second.rate("tokens") < 990:
                await asyncio.sleep(0.01)
            print(first.rate("tokens") + second.rate("tokens"), flush=True)
            await asyncio.sleep(1000)
asyncio.run(main())
"""


@pytest.mark.exhaustive
def test_two_of_its_programs_with_one_key_stay_within_the_quota(serve, released):
    service = serve("--secure", "--programs", 1)
    assert float(released("-c", RATES).stdout.readline()) <= 1000
    assert "a new process calls as" in stopped(service)


@pytest.mark.realtime
def test_an_agent_with_only_pyzmq_and_msgpack_gets_its_share(serve, python):
    serve()
    with busy() as ours:
        settle((ours, 1000))
        python(EXAMPLES / "bare_agent.py", "agent.toml", 3, 1000)
        settle((ours, 250))


class BareAgent:
    """An agent of weight 1, with a routing id that stays the same."""

    def __init__(self, context, port):
        self.server, self.prices = context.socket(zmq.DEALER), context.socket(zmq.SUB)
        self.server.routing_id, self.share, self.bids = b"always-the-same", 0.0, []
        self.server.connect(f"tcp://127.0.0.1:{port + 2}")
        self.prices.subscribe(b""), self.prices.connect(f"tcp://127.0.0.1:{port + 1}")

    def play(self):
        for socket in zmq.select([self.server, self.prices], [], [], 0)[0]:
            while socket.poll(0):
                code, *fields = msgpack.unpackb(socket.recv())
                if code == 32:
                    self.bids.append(max(fields[0][0], 0.0))
                    self.share = min(self.share, self.bids[-1])
                    self.server.send(msgpack.packb([30, len(self.bids) - 1, self.bids[-1:], [1]]))
                elif fields[1][0]:
                    self.share = min(self.bids[fields[0] :], default=self.share)
        return self.share


@pytest.fixture
def bare_agent(serve):
    context, agents = zmq.Context(), []
    yield lambda: agents.append(BareAgent(context, serve.port)) or agents[-1]
    context.destroy(0)


@pytest.mark.long
@pytest.mark.parametrize("first_lives_on", [False, True])
def test_an_agent_that_numbers_its_bids_from_0_again_is_a_new_caller(serve, bare_agent, first_lives_on):
    service = serve("--metrics", 0, patience=600)
    first = bare_agent()
    eventually(lambda: first.play() > 990 and len(first.bids) > 20)
    if not first_lives_on:
        first.server.close(0), first.prices.close(0)
    second = bare_agent()

    def has_taken_over():
        assert (first.play() if first_lives_on else 0) + second.play() <= 1000
        return second.share > 990

    eventually(has_taken_over)
    assert max(second.bids) < 2000
    assert metrics(service)['apportion_agents{server="api"}'] == 1
