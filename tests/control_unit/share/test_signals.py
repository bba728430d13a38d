import pytest

from apportion.control_unit.share.aimd import CapacitySignal
from apportion.control_unit.share.omega import OmegaSignal
from apportion.control_unit.share.one_bit_price import PriceSignal
from apportion.control_unit.share.turns import LockStepUnit
from apportion.protocol.messages.rounds import Tick, Turnover
from apportion.protocol.messages.share import BitHistory, Capacity, Load, Omega, SearchState
from apportion.protocol.roles.role import Broadcast, Finish, Send


def make(kind, signal, rounds=99, servers=None, **settings):
    rule = kind(rounds=rounds, servers=servers or {"s": [0]}, **settings)
    return LockStepUnit(rule=rule, rounds=rounds, sample_every=1, opening_kind=signal.kind)


def answers(unit, *readings):
    return [each.message for reading in readings for each in unit.receive(0, "s", reading)]


def test_aimds_bit_acts_one_round_late():
    signals = answers(make(CapacitySignal, Capacity), Capacity(0, (1,)), Capacity(1, (0,)), Capacity(2, (0,)))
    assert signals == [Capacity(1, (0,)), Capacity(2, (1,)), Capacity(3, (0,))]


def test_a_round_opens_when_every_server_has_reported_and_the_last_one_ends_the_run():
    unit = make(CapacitySignal, Capacity, rounds=1, servers={"s": [0], "t": [1]})
    assert list(unit.receive(0, "t", Capacity(0, (0,)))) + list(unit.receive(0, "t", Tick(0))) == []
    assert list(unit.receive(0, "s", Capacity(0, (0,)))) == [Broadcast(Capacity(1, (0, 0))), Send("t", Tick(1))]
    assert list(unit.receive(0, "s", Capacity(1, (0,)))) + list(unit.receive(0, "t", Capacity(1, (0,)))) == [Finish()]


def test_omega_follows_equation_17_and_stops_at_zero():
    unit = make(OmegaSignal, Omega, initial=[1.0], gain=[0.1], margin=[1.0], capacity=[10.0])
    signals = answers(unit, *(Load(k, (total,)) for k, total in enumerate([12, 7, 99, 10])))
    assert [signal.values[0] for signal in signals] == pytest.approx([1, 0.8, 1.1, 0])


def test_the_price_bit_acts_at_once_and_repeats_the_bits_before():
    unit = make(PriceSignal, BitHistory, initial=[1.0], refresh=99)
    signals = answers(unit, *(Capacity(k, (bit,)) for k, bit in enumerate([1, 0, 1, 1, 0, 0, 0, 0])))
    assert [signals[k].bits for k in (0, 3, 7)] == [(0b1,), (0b1011,), (0b0110000,)]


def test_the_search_is_sent_whole_only_when_an_agent_comes_or_goes_or_the_refresh_is_due():
    unit = make(PriceSignal, BitHistory, initial=[1.0], refresh=4)
    readings = [Capacity(k, (0,)) for k in range(5)]
    signals = answers(unit, readings[0], Turnover(1), *readings[1:])
    assert [signal.round for signal in signals if isinstance(signal, SearchState)] == [2, 4]


def test_a_tick_opens_a_round_whose_broadcasts_lack_the_signal_that_agents_wait_for():
    unit = make(OmegaSignal, Capacity, initial=[1.0], gain=[0.1], margin=[1.0], capacity=[10.0])
    assert answers(unit, Load(0, (10.0,))) == [Omega(1, (1.0,)), Tick(1)]
