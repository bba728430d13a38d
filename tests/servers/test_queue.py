import random

import pytest

from apportion.protocol.messages import Delay, Job
from apportion.protocol.role import Send
from apportion.servers.queue import Queue


def queue(exponential=False):
    expected = {"a": [["a"]], "b": [["r", "t", "u"]]}
    return Queue(expected=expected, name="s", seed=1, rate=2, exponential=exponential, until=1e9, sample_every=1e9)


def sent(effects):
    return [each for each in effects if isinstance(each, Send)]


def test_serves_in_order_and_adds_its_wait_to_each_job():
    server = queue()
    assert sent(server.receive(0.0, "a", Job("a", 1, (), 0.0))) == []
    assert sent(server.receive(0.25, "r", Job("b", 1, ("t", "u"), 3.0))) == []
    assert sent(server.wake(0.5, "done")) == [Send("a", Delay(1, 0.0))]
    assert sent(server.wake(1.0, "done")) == [Send("t", Job("b", 1, ("u",), 3.25))]


def test_a_late_timer_releases_all_that_are_done():
    server = queue()
    for number in (1, 2, 3):
        list(server.receive(0.0, "a", Job("a", number, (), 0.0)))
    assert [each.message for each in sent(server.wake(1.2, "done"))] == [Delay(1, 0.0), Delay(2, 0.5)]
    assert server.figures(1.2) == {"served": 2, "waited": 1.5, "peak": 2, "served a": 2, "waited a": 0.5}


@pytest.mark.parametrize(("exponential", "expected"), [(False, 0.25), (True, 0.5)])
def test_mean_wait_at_half_load_is_pollaczek_and_khinchines(exponential, expected):
    server, arrivals, now, waits = queue(exponential), random.Random(0), 0.0, []
    for number in range(50_000):
        now += arrivals.expovariate(1)
        waits += [each.message.waited for each in sent(server.receive(now, "a", Job("a", number, (), 0.0)))]
    assert sum(waits) / len(waits) == pytest.approx(expected, rel=0.07)
