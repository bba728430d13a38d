"""`apportion serve`, with real programs."""

import asyncio
import re
import subprocess
import sys
import time
import urllib.request
from pathlib import Path

import psutil
import pytest

from apportion.agents import Share

from support import TESTS, TIMEOUT, apportion, free_ports

EXAMPLES = TESTS.parent / "examples"
QUOTA = EXAMPLES / "quota.toml"


@pytest.fixture
def serve(launch):
    """Starts it on the same three free ports each time."""
    port = free_ports(3)

    def start(*options):
        process = launch("serve", QUOTA, "--port", port, *options)
        process.banner = process.stdout.readline()
        assert "Serving tokens" in process.banner, process.stderr.read()
        return process

    return start


def example(name, *arguments):
    return subprocess.Popen([sys.executable, EXAMPLES / name, *map(str, arguments)], stdout=subprocess.PIPE, text=True)


async def eventually(condition):
    async with asyncio.timeout(TIMEOUT / 5):
        while not condition():
            await asyncio.sleep(0.02)


async def take(share, taken, pause=0.0):
    while True:
        await share.acquire("tokens", 10)
        taken.append(time.monotonic())
        await asyncio.sleep(pause)


def near(share, rate):
    return lambda: share.rate("tokens") == pytest.approx(rate, rel=0.05)


@pytest.mark.realtime
async def test_programs_come_go_and_crash_and_outlive_the_service_within_the_quota(serve):
    service, taken = serve("--metrics", 0), []

    async with Share.join("agent.toml", weight=1) as one:
        tasks = [asyncio.create_task(take(one, taken))]
        await eventually(near(one, 1000))
        async with Share.join("agent.toml", cost="tokens^2 / 6") as two:
            tasks.append(asyncio.create_task(take(two, taken)))
            await eventually(lambda: near(one, 250)() and near(two, 750)())
            tasks.pop().cancel()
            tasks.append(asyncio.create_task(take(two, taken, pause=0.1)))
            await eventually(lambda: one.rate("tokens") > 820)
            tasks.pop().cancel()
        with example("share_a_quota.py", "agent.toml", 1, 1000) as doomed:
            await eventually(near(one, 500))
            page = urllib.request.urlopen(re.search(r"http://127\S+", service.banner)[0]).read().decode()
            doomed.kill()
        assert 'apportion_agents{server="api"} 2.0' in page
        await eventually(near(one, 1000))

        service.kill()
        await asyncio.sleep(3)
        assert 500 < one.rate("tokens") <= 1000
        async with Share.join("agent.toml") as late:
            tasks.append(asyncio.create_task(take(late, taken)))
            await asyncio.sleep(0.3)
            assert late.rate("tokens") == 0
            again = await asyncio.to_thread(serve)
            await eventually(lambda: near(one, 500)() and near(late, 500)())
            for task in tasks:
                task.cancel()
    again.terminate()
    assert again.wait(TIMEOUT) == 0

    most = max(sum(start <= at < start + 10 for at in taken) for start in taken[::10])
    assert 5000 < 10 * most <= 1.05 * 10_000


@pytest.mark.realtime
def test_an_agent_with_only_pyzmq_and_msgpack_gets_its_share(serve):
    serve()
    with example("share_a_quota.py", "agent.toml", 1, 1000) as ours:
        ours.stdout.readline()
        with example("bare_agent.py", "agent.toml", 3, 5) as bare:
            share = float(bare.stdout.read())
        ours.kill()
    assert share == pytest.approx(750, rel=0.1)


@pytest.mark.realtime
async def test_with_keys_each_program_has_its_own_and_they_last_over_a_restart(serve):
    first = serve("--secure", "--programs", 2)
    first.kill(), first.wait()
    key = Path("agent-2.key").read_text()
    serve("--secure", "--programs", 2)
    Path("stranger.toml").write_text(re.sub("keys = .*", "", Path("agent-1.toml").read_text()))

    async with Share.join("stranger.toml") as stranger, Share.join("agent-2.toml") as known:
        tasks = [asyncio.create_task(take(share, [])) for share in (stranger, known)]
        await eventually(near(known, 1000))
        for task in tasks:
            task.cancel()
        assert (stranger.rate("tokens"), Path("agent-2.key").read_text()) == (0, key)


@pytest.mark.long
async def test_its_memory_stays_flat_while_programs_come_and_go(serve):
    service = psutil.Process(serve("--set", "speed=50").pid)

    async def visit():
        async with Share.join("agent.toml") as share:
            await share.acquire("tokens", 1)

    async def soak(visits):
        for _ in range(visits // 10):
            await asyncio.wait_for(asyncio.gather(*(visit() for _ in range(10))), TIMEOUT / 5)
        return service.memory_info().rss

    before = await soak(100)
    assert await soak(500) - before < 500_000


async def test_bad_use_is_named(serve):
    serve()
    assert (
        "Address already in use"
        in apportion(
            "serve",
            QUOTA,
            "--port",
            re.search(r":(\d+)", Path("agent.toml").read_text())[1],
            "--out",
            "other",
            status=1,
        ).stderr
    )

    async def attempt(file="agent.toml", resource="tokens", **options):
        async with Share.join(file, **options) as share:
            await share.acquire(resource, 1)

    for options, words in [
        ({"weight": 0}, "weight must be a number above 0"),
        ({"cost": "sqrt(tokens)"}, "defined and convex"),
        ({"cost": "(tokens - 500)^3"}, "not convex near tokens = "),
        ({"cost": "token^2"}, 'Did you mean "tokens"'),
        ({"resource": "calls"}, 'no resource named "calls"'),
        ({"file": QUOTA}, "is not an agent's file"),
    ]:
        with pytest.raises(ValueError, match=words):
            await attempt(**options)


def test_the_backend_example_runs():
    with example("share_a_backend.py") as program:
        assert "The limit settled at" in program.stdout.read()
