"""A program's token bucket, with the time given by hand."""

import pytest

from apportion.agents.clients.pacer import Call, Pacer, Rates


def pacer(*rates):
    made = Pacer()
    made.saving_seconds, made.rates = 0.1, Rates(*rates)
    return made


def queued(into, now, amount):
    into.queue(now, call := Call(amount, lambda: None))
    return call


def test_a_lease_ends_on_time_even_if_nothing_tells_the_pacer():
    bucket = pacer(100, 1.0, 10, 5.0)
    call = queued(bucket, 0, 125)  # 100 in the first second, and the rest at the fallback
    assert (bucket.serve(0), bucket.serve(2)) == (1.0, pytest.approx(3.5))
    bucket.serve(3.5)
    late = queued(bucket, 3.5, 16)
    bucket.serve(99)
    assert (call.is_served, late.is_served) == (True, False)


def test_it_saves_a_tenth_of_a_second_and_one_request():
    bucket = pacer(100, 99)
    assert [bucket.take(10, amount) for amount in (11, 8, 3)] == [False, True, False]
    assert [bucket.take(20, amount) for amount in (8, 8, 3)] == [True, True, False]


def test_a_refund_serves_the_next_call_and_is_never_more_than_was_taken():
    bucket = pacer(100, 1.0)
    queued(bucket, 0, 100), bucket.serve(1)
    calls = [queued(bucket, 1, 60), queued(bucket, 1, 60)]
    bucket.refund(1, 1e9)
    assert [call.is_served for call in calls] == [True, False]


def test_a_call_that_gives_up_takes_nothing_and_lets_the_next_one_on():
    bucket = pacer(100, 99)
    large, small = queued(bucket, 0, 1000), queued(bucket, 0, 10)
    bucket.withdraw(1, large), bucket.serve(1)
    assert small.is_served
    bucket.withdraw(1, small)
    assert [bucket.take(1, 10), bucket.take(1, 11)] == [True, False]
