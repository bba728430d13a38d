import random

import pytest

from apportion.protocol.messages.flow import Delay, Job
from apportion.protocol.roles.role import SendAt, SetTimer
from apportion.servers.flow.queue import Queue


def queue(exponential=False):
    expected = {"a": [["a"]], "b": [["r", "t", "u"]]}
    return Queue(expected=expected, name="s", seed=1, rate=2, exponential=exponential, until=1e9, sample_every=1e9)


def test_serves_in_order_and_adds_its_wait_to_each_job():
    server = queue()
    assert [*server.receive(0.0, "a", Job("a", 1, (), 0.0))] == [SendAt(0.5, "a", Delay(1, 0.0))]
    assert [*server.receive(0.25, "r", Job("b", 1, ("t", "u"), 3.0))] == [SendAt(1.0, "t", Job("b", 1, ("u",), 3.25))]


def test_its_figures_count_only_what_has_happened():
    server = queue()
    for number in (1, 2, 3):
        server.receive(0.0, "a", Job("a", number, (), 0.0))
    assert server.figures(0.25) == {"served": 0, "waited": 0.5, "peak": 2, "served a": 0, "waited a": 0}
    assert server.figures(1.2) == {"served": 2, "waited": 1.5, "peak": 2, "served a": 2, "waited a": 0.5}


def test_a_job_that_visits_twice_in_a_row_goes_behind_those_that_came_meanwhile():
    expected = {"a": [["a", "s"], ["s"]], "b": [["b"]]}
    server = Queue(expected=expected, name="s", seed=1, rate=2, exponential=False, until=9, sample_every=9)
    assert [*server.receive(0.0, "a", Job("a", 1, ("s",), 0.0))] == [SetTimer("again", 0.5)]
    assert SendAt(1.0, "b", Delay(1, 0.25)) in server.receive(0.25, "b", Job("b", 1, (), 0.0))
    assert [*server.wake(0.75, "again")] == [SendAt(1.5, "a", Delay(1, 0.5))]  # the timer was late


@pytest.mark.parametrize(("exponential", "expected"), [(False, 0.25), (True, 0.5)])
def test_mean_wait_at_half_load_is_pollaczek_and_khinchines(exponential, expected):
    server, arrivals, now, waits = queue(exponential), random.Random(0), 0.0, []
    for number in range(50_000):
        now += arrivals.expovariate(1)
        waits += [each.message.waited for each in server.receive(now, "a", Job("a", number, (), 0.0))]
    assert sum(waits) / len(waits) == pytest.approx(expected, rel=0.07)
