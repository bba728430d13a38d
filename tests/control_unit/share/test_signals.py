import pytest

from apportion.control_unit.share.aimd import CapacitySignal
from apportion.control_unit.share.omega import OmegaSignal
from apportion.control_unit.share.one_bit_price import PriceSignal
from apportion.protocol.messages.rounds import Tick, Turnover
from apportion.protocol.messages.share import Capacity, Load, Omega
from apportion.protocol.roles.role import Broadcast, Finish, Send

COMMON = {"rounds": 99, "lockstep": True, "sample_every": 1, "servers": {"s": [0]}}


def answers(unit, *readings):
    return [each.message for reading in readings for each in unit.receive(0, "s", reading)]


def test_aimds_bit_acts_one_round_late():
    signals = answers(CapacitySignal(**COMMON), Capacity(0, (1,)), Capacity(1, (0,)), Capacity(2, (0,)))
    assert signals == [Capacity(1, (0,)), Capacity(2, (1,)), Capacity(3, (0,))]


def test_a_round_opens_when_every_server_has_reported_and_the_last_one_ends_the_run():
    unit = CapacitySignal(**COMMON | {"servers": {"s": [0], "t": [1]}, "rounds": 1})
    assert list(unit.receive(0, "t", Capacity(0, (0,)))) + list(unit.receive(0, "t", Tick(0))) == []
    assert list(unit.receive(0, "s", Capacity(0, (0,)))) == [Broadcast(Capacity(1, (0, 0))), Send("t", Tick(1))]
    assert list(unit.receive(0, "s", Capacity(1, (0,)))) + list(unit.receive(0, "t", Capacity(1, (0,)))) == [Finish()]


def test_omega_follows_equation_17_and_stops_at_zero():
    unit = OmegaSignal(initial=[1.0], gain=[0.1], target=[10.0], **COMMON)
    signals = answers(unit, *(Load(k, (total,)) for k, total in enumerate([12, 7, 99, 10])))
    assert [signal.values[0] for signal in signals] == pytest.approx([1, 0.8, 1.1, 0])


def test_the_price_bit_acts_at_once_and_repeats_the_bits_before():
    unit = PriceSignal(initial=[1.0], refresh=99, **COMMON)
    signals = answers(unit, *(Capacity(k, (bit,)) for k, bit in enumerate([1, 0, 1, 1, 0, 0, 0, 0])))
    assert [signals[k].bits for k in (0, 3, 7)] == [(0b1,), (0b1011,), (0b0110000,)]


def test_the_search_is_sent_whole_only_when_an_agent_comes_or_goes_or_the_refresh_is_due():
    unit = PriceSignal(initial=[1.0], refresh=4, **COMMON)
    readings = [Capacity(k, (0,)) for k in range(5)]
    signals = answers(unit, readings[0], Turnover(1), *readings[1:])
    assert [signal.round for signal in signals if isinstance(signal, Omega)] == [2, 4]
