import itertools
import struct

from apportion.protocol.messages.rounds import Join, Leave, Present, RollCall, Tick, Unheard, checksum_of
from apportion.protocol.messages.share import Capacity, Demand, Load
from apportion.protocol.roles.role import Send
from apportion.servers.share.meter import BitMeter, LoadMeter
from apportion.servers.share.turns import LockStepMeter, WallClockMeter


def make(kind=LoadMeter, agents="ab", role=LockStepMeter, **settings):
    rule = kind(capacity=[10.0], **settings)
    meter = role(rule=rule, rounds=99, sample_every=99, agents=dict.fromkeys(agents, 1), signed=False, patience=3)
    list(meter.start(0))
    return meter


def told(effects):
    return [each.message for each in effects if isinstance(each, Send)]


def demand(meter, agent, round_number, amount):
    return told(meter.receive(0, agent, Demand(round_number, struct.pack("<d", amount))))


def meter_hears_present(meter, round_number):
    return told(meter.receive(0, "a", Present(round_number)))


def wait(meter, checks):
    return [message for _ in range(checks) for message in told(meter.wake(0, "check"))]


def test_closes_a_round_when_all_have_answered():
    meter = make()
    assert demand(meter, "a", 0, 1) == []
    assert demand(meter, "b", 0, 2) == [Load(0, (3.0,))]


def test_the_total_does_not_depend_on_the_order_of_arrival():
    totals = set()
    for order in itertools.permutations([0.1, 0.2, 0.3]):
        meter = make(agents="abc")
        totals.add([demand(meter, agent, 0, amount) for agent, amount in zip("abc", order, strict=True)][-1][0].totals)
    assert totals == {(0.6,)}


def test_the_bit_is_1_only_above_the_margin():
    meter = make(BitMeter, "a", margin=[0.5], tells_turnover=False)
    assert demand(meter, "a", 0, 5) + demand(meter, "a", 1, 5.01) == [Capacity(0, (0,)), Capacity(1, (1,))]


def test_on_the_wall_clock_a_0_is_not_sent():
    meter = make(BitMeter, "a", role=WallClockMeter, margin=[1.0], silence_means_zero=True)
    assert demand(meter, "a", 0, 5) + told(meter.wake(0.5, "turn")) == []
    assert demand(meter, "a", 1, 11) + told(meter.wake(1.5, "turn")) == [Capacity(1, (1,))]


def test_with_nobody_present_it_takes_its_pace_from_the_control_unit():
    meter = make()
    assert told(meter.receive(0, "b", Join(3))) == []
    assert demand(meter, "a", 0, 1) == [Load(0, (1.0,))]
    assert told(meter.receive(0, "a", Leave(1))) == [Load(1, (0.0,)), Tick(1)]
    assert told(meter.receive(0, "control-unit", Tick(2))) == [Load(2, (0.0,))]
    assert demand(meter, "b", 3, 4) == [Load(3, (4.0,))]


def test_gives_up_on_a_silent_agent_and_takes_it_back():
    meter = make()
    demand(meter, "a", 0, 1)
    assert wait(meter, 4) == []
    for _ in range(2):
        assert wait(meter, 1) == [RollCall(0)]
        meter_hears_present(meter, 0)
    assert wait(meter, 1) == [Unheard((checksum_of("b"),)), Load(0, (1.0,))]
    assert demand(meter, "a", 1, 1) == [Load(1, (1.0,))]
    assert demand(meter, "b", 0, 7) + demand(meter, "a", 2, 1) + demand(meter, "b", 1, 7) == []
    assert demand(meter, "b", 2, 2) == [Load(2, (3.0,))]


def test_a_round_waits_for_as_long_as_no_agent_answers_the_roll_call():
    meter = make()
    demand(meter, "a", 0, 1)
    assert wait(meter, 100) == [RollCall(0)] * 96
    assert demand(meter, "b", 0, 2) == [Load(0, (3.0,))]


def test_blames_no_agent_for_a_round_that_another_server_holds_up():
    meter = make(agents="a")
    demand(meter, "a", 0, 1)
    assert wait(meter, 24) == [Tick(0)] * 4
    assert told(meter.receive(0, "control-unit", Tick(1))) == []
    assert demand(meter, "a", 1, 2) == [Load(1, (2.0,))]
