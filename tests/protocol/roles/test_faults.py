"""The wrappers that inject faults, around a role that notes what it hears."""

import math

import pytest

from apportion.protocol.messages.flow import Delay
from apportion.protocol.messages.queueing import Arrival
from apportion.protocol.roles.faults.clock_drift import ClockDrift
from apportion.protocol.roles.faults.crash_injector import WallClockCrashInjector
from apportion.protocol.roles.faults.lossy_link import WallClockLossyLink
from apportion.protocol.roles.faults.wrapper import RoleFaults
from apportion.protocol.roles.role import Crash, Drop, Role, SetTimer


class Listener(Role):
    def __init__(self):
        self.heard = []

    def start(self, now):
        return [SetTimer("alarm", 7.0)]

    def receive(self, now, sender, message):
        self.heard.append((now, message))
        return ()

    def wake(self, now, timer):
        return self.receive(now, "", timer)


def line(**faults):
    listener = Listener()
    return WallClockLossyLink(listener, "me", RoleFaults(seed=1, **faults)), listener.heard


def test_signals_are_lost_and_repeated_at_the_given_rates_and_jobs_never():
    bad, heard = line(loss=0.3, duplicate=0.5)
    effects = [
        effect for k in range(10_000) for m in (Delay(k, 0.0), Arrival(0.0)) for effect in bad.receive(0, "s", m)
    ]
    numbers = [message.number for _, message in heard if isinstance(message, Delay)]
    assert effects.count(Drop("lost")) == 10_000 - len(set(numbers)) == pytest.approx(3000, abs=150)
    assert len(numbers) / len(set(numbers)) == pytest.approx(1.5, abs=0.02)
    assert len(heard) - len(numbers) == 10_000


def test_a_signal_is_held_for_the_delay_and_some_of_the_jitter():
    bad, heard = line(delay=2, jitter=1)
    timers = [effect for k in range(200) for effect in bad.receive(0, "s", Delay(k, 0.0))][-1:]
    while timers:
        timers = list(bad.wake(timers[0].at, timers[0].name))
    times, numbers = [at for at, _ in heard], [message.number for _, message in heard]
    assert (min(times), max(times)) == pytest.approx((2, 3), abs=0.05)
    assert numbers != sorted(numbers) == list(range(200))


def test_a_partition_stops_everything_from_the_other_side_while_it_lasts():
    bad, heard = line(cuts={"far": [[5, 9]]})
    for now in (4, 5, 8, 9):
        for sender in ("far", "near"):
            list(bad.receive(now, sender, Arrival(float(sender == "far"))))
    assert [now for now, message in heard if message.at] == [4, 9]
    assert len(heard) == 6


def test_a_fast_clock_wakes_early_and_reads_its_own_time():
    listener = Listener()
    clock = ClockDrift(listener, 1.1)
    (timer,) = clock.start(0)
    list(clock.wake(timer.at, timer.name))
    assert timer.at == pytest.approx(7 / 1.1)
    assert 7 <= listener.heard[0][0] == pytest.approx(7)


def test_a_new_process_awaits_only_the_crashes_still_to_come():
    injector = WallClockCrashInjector(Listener, "me", RoleFaults(seed=1, crashes=[[3, 4], [9, math.inf]]))
    timers = [effect for effect in injector.start_again(4, 3) if isinstance(effect, SetTimer)]
    assert [timer.at for timer in timers] == [9, 7]
    assert list(injector.wake(9, timers[0].name)) == [Crash(9, math.inf)]
