"""`apportion serve`, with real programs and a quota of 1,000 tokens a second."""

import asyncio
import resource
import signal
import socket
import subprocess
from pathlib import Path

import msgpack
import psutil
import pytest
import zmq
from relay import Relay
from served_quota import plan
from serving import EXAMPLES, busy, eventually, metrics, settle, stopped

from apportion.agents import Share
from apportion.deploy.serve.log import BoundedLog
from apportion.inputs.errors import InputError

from support import COMMAND, TIMEOUT, apportion


@pytest.mark.realtime
def test_programs_come_go_and_crash_and_outlive_the_service_within_the_quota(serve, python):
    service = serve("--metrics", 0)
    with busy(weight=1) as one:
        with busy(cost="tokens^2 / 6") as two:
            settle((one, 250), (two, 750))
        doomed = python(EXAMPLES / "share_a_quota.py", "agent.toml", 1, 1000)
        settle((one, 500))
        eventually(lambda: metrics(service)['apportion_agents{server="api"}'] == 2)
        doomed.kill()
        settle((one, 1000))

        service.kill()
        eventually(lambda: not one.connected)
        with busy() as late:
            assert (one.rate("tokens"), late.rate("tokens")) == (pytest.approx(1000, rel=0.03), 0)
            again = serve()
            settle((one, 500), (late, 500))
    stopped(again)
    taken = one.taken + two.taken + late.taken
    most = max(sum(start <= at < start + 10 for at in taken) for start in taken[::10])
    assert 3000 < 10 * most <= 1.05 * 10_000


@pytest.mark.realtime
def test_programs_with_one_key_are_two_callers_and_rejoin_after_a_service_without_keys(serve):
    first = serve("--secure", "--programs", 2)
    Path("stranger.toml").write_text(Path("agent-1.toml").read_text().replace('keys = "agent-1.key"', ""))
    with busy("agent-1.toml") as old, busy("stranger.toml") as stranger:
        with busy("agent-1.toml") as twin:
            settle((old, 500), (twin, 500))
        assert (stranger.connected, stranger.taken) == (False, [])
        assert '"api" refused a connection' in stopped(first)
        keyless = serve()
        eventually(lambda: stranger.connected and not old.connected)
        stopped(keyless)
        serve("--secure", "--programs", 2)
        with busy("agent-2.toml") as new:
            settle((old, 500), (new, 500))


@pytest.mark.parametrize(
    "cut", [pytest.param("freeze", marks=pytest.mark.realtime), pytest.param("sever", marks=pytest.mark.exhaustive)]
)
def test_with_a_lease_the_quota_holds_through_a_cut_and_a_restart(serve, cut):
    service, relay = serve(lease=1), Relay(serve.port + 2)
    Path("far.toml").write_text(
        Path("agent.toml").read_text().replace(f"tcp://127.0.0.1:{serve.port + 2}", relay.address)
    )

    def reach(far_rate, near_rate):
        def is_there():
            before, rate, after = (share.rate("tokens") for share in (far, near, far))
            assert min(before, after) + rate <= 1000 + 1e-6
            return (after, rate) == pytest.approx((far_rate, near_rate), abs=11)

        eventually(is_there)

    with busy("far.toml", fallback=100) as far, busy() as near:
        reach(500, 500)
        getattr(relay, cut)()
        reach(100, 900)
        assert not far.connected
        service.kill()
        reach(100, 0)
        serve(lease=1)
        reach(100, 900)
        relay.heal()
        reach(500, 500)
    relay.sever(), relay.close()


@pytest.mark.long
def test_programs_follow_a_changed_quota_with_or_without_a_restart(serve):
    first, team = serve(), {"name": "team", "parent": "api", "limit": {"tokens": 700}}
    with busy() as one:
        settle((one, 1000))
        stopped(first)
        service = serve(tokens=5000)
        settle((one, 5000))
        serve.write(tokens=-1)
        service.send_signal(signal.SIGHUP)
        assert "The quota is unchanged. quota.toml: servers[0].capacity.tokens" in service.stderr.readline()
        serve.write(tokens=2000, servers=[team])
        settle((one, 2000))
        with busy(server="team") as two, busy(server="team", weight=6) as three:
            settle((one, 1300), (two, 100), (three, 600))
        with (
            Share.join("agent.toml", server="teem") as lost,
            pytest.raises(ConnectionRefusedError, match='mean "team"'),
        ):
            lost.acquire_blocking("tokens")
        one.throttled("tokens")
        eventually(lambda: one.rate("tokens") == pytest.approx(1600, rel=0.03))
        settle((one, 2000))
    assert "tokens = 2000" in Path("agent.toml").read_text()


@pytest.mark.long
async def test_one_share_serves_any_loop_and_several_top_servers(serve):
    serve(servers=[{"name": "gpu", "limit": {"images": 600}, "per": "minute", "burst": 30}])
    async with Share.join("agent.toml", timeout=TIMEOUT) as share:
        await asyncio.to_thread(asyncio.run, share.acquire("tokens", 500))
        await share.acquire("images", 30)
        with pytest.raises(TimeoutError, match=r'1e\+06 of "images" was not available in 0\.1 s'):
            await share.acquire("images", 1e6, timeout=0.1)
        share.refund("images", 20)
        await share.acquire("images", 20, timeout=0)
        waiting = asyncio.create_task(share.acquire("tokens", 1e9))
        await asyncio.sleep(0)
    with pytest.raises(RuntimeError, match="has left"):
        await waiting


@pytest.mark.long
def test_an_idle_program_gets_its_fallback_or_a_time_out_while_the_service_is_down(serve, caplog):
    service = serve(lease=1)
    with Share.join("agent.toml", fallback={"tokens": 50}) as safe, Share.join("agent.toml", timeout=0.2) as bare:
        settle((safe, 50))
        service.kill()
        eventually(lambda: not (safe.connected or bare.connected) and "does not answer" in caplog.text)
        safe.acquire_blocking("tokens", 20, timeout=TIMEOUT)
        with pytest.raises(TimeoutError, match="not connected"):
            bare.acquire_blocking("tokens")


@pytest.mark.long
def test_metrics_start_at_0_and_refused_messages_are_explained_at_a_bounded_rate(serve):
    service = serve("--metrics", 0)
    first, dropped = metrics(service), 'apportion_dropped_total{reason="malformed",role="api"}'
    zeros = [
        'apportion_agents{server="api"}',
        *(f'apportion_{name}{{resource="tokens"}}' for name in ("granted", "price")),
    ]
    assert [first[name] for name in (dropped, *zeros)] == [0] * 4
    with zmq.Context() as context, context.socket(zmq.DEALER) as dealer, busy() as share:
        dealer.routing_id = b"careless\x1b"
        dealer.connect(f"tcp://127.0.0.1:{serve.port + 2}")
        for _ in range(500):
            dealer.send(msgpack.packb([30, 1, ["much"], [1]]))
        eventually(lambda: metrics(service)[dropped] == 500)
        settle((share, 1000))
        assert metrics(service).keys() == first.keys()
    lines = stopped(service).splitlines()
    assert 'from "careless\\x1b" (malformed): Expected `float`, got `str`' in lines[0]
    assert len(lines) < 10


def test_the_log_counts_what_it_has_withheld():
    lines, now = [], 0
    log = BoundedLog(lines.append, lambda: now)
    for now in range(25):
        log.flush(), log.note("topic", str(now))
    assert lines == ["0", "9 (9 like this in 10 s)", "19 (10 like this in 10 s)"]


@pytest.mark.long
def test_a_program_dials_again_after_a_listener_that_speaks_another_protocol(serve):
    stopped(serve())
    with busy() as share:
        with socket.create_server(("127.0.0.1", serve.port + 2)) as impostor, impostor.accept()[0] as link:
            link.sendall(b"\xff" + bytes(8) + b"\x7f\x03\x01" + b"NONSENSE".ljust(52, b"\0"))
            while link.recv(1000):
                pass
        serve()
        settle((share, 1000))


CROWD = """
import asyncio, contextlib, sys
from apportion.agents import Share
with contextlib.ExitStack() as stack:
    shares = []
    try:
        while len(shares) < int(sys.argv[1]):
            shares.append(stack.enter_context(Share.join("agent.toml")))
    except OSError as error:
        print(error.strerror)
    async def call():
        return await asyncio.gather(*(each.acquire("tokens", timeout=200) for each in shares), return_exceptions=True)
    results = asyncio.run(call())
    print(len(shares), results.count(None), *{str(error) for error in results if error})
"""


def with_files(most):
    return lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))


@pytest.mark.exhaustive
def test_a_process_that_is_short_of_files_serves_its_programs_or_says_so(serve, python):
    serve()
    assert python("-c", CROWD, 200, preexec_fn=with_files(1024)).stdout.read().split() == ["200", "200"]
    refusal, counts = python("-c", CROWD, 200, preexec_fn=with_files(256)).stdout.read().splitlines()
    assert ("256 open files" in refusal, len(set(counts.split()))) == (True, 1)


@pytest.mark.long
def test_a_service_that_is_short_of_files_refuses_the_rest_clearly(serve, python):
    serve.write()
    service = python(*COMMAND[1:], "serve", "quota.toml", "--port", serve.port, preexec_fn=with_files(160))
    service.stdout.readline()
    said = python("-c", CROWD, 200, stderr=subprocess.DEVNULL).stdout.read()
    assert (said.split()[:2], "the most that its open files" in said) == (["200", "32"], True)


@pytest.mark.exhaustive
def test_2200_programs_are_all_served(serve, python):
    serve(lease=2)
    assert python("-c", CROWD, 2200).stdout.read().split() == ["2200", "2200"]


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
    before = Path("agent.toml").read_text()
    second = apportion("serve", "quota.toml", "--port", serve.port, "--set", "lease=9", status=1)
    assert ("Address already in use" in second.stderr, Path("agent.toml").read_text()) == (True, before)

    async def attempt(file="agent.toml", resource="tokens", **options):
        async with Share.join(file, **options) as share:
            await share.acquire(resource, 1)

    for options, words in [
        ({"weight": 0}, "weight must be a number above 0"),
        ({"cost": "sqrt(tokens)"}, "defined and convex"),
        ({"cost": "(tokens - 500)^3"}, "not convex near tokens = "),
        ({"cost": "token^2"}, 'Did you mean "tokens"'),
        ({"resource": "calls"}, 'no resource named "calls"'),
        ({"fallback": {"token": 1}}, 'Did you mean "tokens"'),
        ({"fallback": float("nan")}, "a fallback must be a number"),
        ({"timeout": -1}, "a timeout must be a number"),
        ({"file": "quota.toml"}, "is not an agent's file"),
    ]:
        with pytest.raises(ValueError, match=words):
            await attempt(**options)


def test_share_imports_with_only_the_transport_libraries_and_numpy(python):
    code = """
import sys
before = set(sys.modules)
from apportion.agents import Share
with Share.join("agent.toml", cost="-log(tokens)"):
    loaded = {name for name in set(sys.modules) - before if getattr(sys.modules[name], "__file__", None)}
print(*{name.partition(".")[0] for name in loaded} - sys.stdlib_module_names)
"""
    file = 'format = 1\npatience = 2\n[[servers]]\nname = "api"\naddress = "ipc://nobody"\ncapacity = { tokens = 1 }'
    Path("agent.toml").write_text(file)
    loaded = set(python("-c", code).stdout.read().split())
    assert {"apportion", "msgspec", "numpy", "zmq"} <= loaded
    # msgspec uses typing_extensions where it happens to be installed.
    assert {name for name in loaded if not name.startswith("_")} <= {
        "apportion",
        "msgpack",
        "msgspec",
        "numpy",
        "zmq",
        "typing_extensions",
    }


def test_the_backend_example_runs(python):
    assert "The limit settled at" in python(EXAMPLES / "share_a_backend.py").stdout.read()


@pytest.mark.parametrize(
    ("keys", "server", "words"),
    [
        ({"lease": 0.1}, {}, "lease: must cover at least 10 rounds"),
        ({"lease": 2, "parameters": {"lease": 40}}, {}, "Keep one of them"),
        ({}, {"burst": {"y": 5}}, 'burst.y: this server has no limit for "y"'),
        ({}, {"per": "week"}, "per"),
    ],
)
def test_a_bad_scenario_is_named(keys, server, words):
    with pytest.raises(InputError, match=words):
        plan(top=server, **keys)
