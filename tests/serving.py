"""Helpers for the tests of `apportion serve` with real programs."""

import contextlib
import re
import threading
import time
import urllib.request

import pytest

from apportion.agents import Share

from support import TESTS

EXAMPLES = TESTS.parent / "examples"


def eventually(condition, seconds=60):
    give_up_at = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < give_up_at, "the condition never held"
        time.sleep(0.02)


def settle(*pairs):
    """Waits for shares to reach their rates. Each pair is a share and its rate."""
    eventually(lambda: all(share.rate("tokens") == pytest.approx(rate, rel=0.03) for share, rate in pairs))


@contextlib.contextmanager
def busy(file="agent.toml", **options):
    """A program that takes all it can, in a thread with no event loop. Its `taken` has the time of each 10 tokens."""

    def take():
        with contextlib.suppress(RuntimeError):
            while True:
                share.acquire_blocking("tokens", 10)
                share.taken.append(time.monotonic())

    with Share.join(file, **options) as share:
        share.taken, thread = [], threading.Thread(target=take, daemon=True)
        thread.start()
        yield share
    thread.join()


def metrics(service):
    with urllib.request.urlopen(re.search(r"http://127\S+", service.banner)[0]) as page:
        lines = [line.rpartition(" ") for line in page.read().decode().splitlines() if line.startswith("apportion")]
    return {name: float(value) for name, _, value in lines}


def stopped(service):
    """Stops the service and returns its log."""
    service.terminate()
    log = service.communicate(timeout=60)[1]
    assert (service.returncode, "Traceback" in log) == (0, False), log
    return log
