"""A server of `safe-price`, driven message by message."""

import math

import pytest

from apportion.protocol.messages.encoding import BadMessageError
from apportion.protocol.messages.leases import LeaseBid, LeaseCut, LeaseGrant, LeasePrice
from apportion.protocol.roles.role import Send
from apportion.servers.share.lease_server import WallClockLeaseServer
from apportion.servers.share.safe_price import SafePriceServer
from apportion.servers.share.secant_search import SecantSearch


def server(schedule=((0, 10.0),), has_parent=False):
    settings = {"exact": [False], "notice": 0, "starting": ["a", "b"], "fallbacks": [], "lease": 5, "initial": [-1.0]}
    return SafePriceServer(schedule=schedule, holds={"a": 7, "b": 7}, has_parent=has_parent, **settings)


def turn(rule, round_number, above=None, answers=0, **amounts):
    rule.begin_round(round_number)
    if above:
        rule.above.hear(above)
    for name, amount in amounts.items():
        rule.hear(name, LeaseBid(round_number, answers, (float(amount),)))
    return rule.step()


def bits(grants):
    return {name: grant.bits for name, grant in grants.items()}


def test_a_rise_waits_until_another_caller_has_let_go():
    rule = server()
    assert bits(turn(rule, 0, a=8, b=1)[0]) == {"a": (1,), "b": (1,)}
    assert bits(turn(rule, 1, b=5)[0])["b"] == (0,)
    assert bits(turn(rule, 2, a=5, b=5)[0])["b"] == (1,)


def test_a_silent_callers_share_is_given_away_only_after_its_hold():
    rule = server()
    turn(rule, 0, a=8, b=1)
    assert [bits(turn(rule, at, b=9)[0])["b"] for at in range(1, 9)] == [(0,)] * 6 + [(1,)] * 2


def test_the_price_is_repeated_to_those_that_have_not_answered_and_moves_when_all_have():
    rule = server()
    first = turn(rule, 0)[0]["a"]
    grants, _ = turn(rule, 1, answers=first.number, a=20)
    assert (type(grants["a"]), grants["b"].prices) == (LeaseGrant, first.prices)
    assert turn(rule, 2, answers=first.number, b=20)[0]["a"].prices == pytest.approx([-4], rel=1e-3)  # as for log(x)


def test_a_server_whose_limit_fell_still_bids_for_what_a_silent_caller_holds():
    rule = server([(0, 10.0), (3, 4.0)], has_parent=True)
    turn(rule, 0, LeasePrice(0, 0, (), 1, (-1.0,)))
    assert turn(rule, 1, answers=1, a=8, b=1)[1].amounts == (9,)
    assert bits(turn(rule, 2, LeaseGrant(1, 1, (1,)), answers=1, a=8, b=1)[0])["a"] == (1,)
    grants, bid = turn(rule, 3, answers=1, b=1)
    assert (grants["a"].factors, bid.amounts) == (pytest.approx([4 / 9]), (9,))
    assert turn(rule, 4, LeaseCut(3, 3, (0,), 4, (0.0,)), answers=grants["a"].number, b=0)[1].amounts == (8,)


def test_after_a_restart_a_bid_that_was_meant_for_the_last_process_reports_nothing():
    rule = server()
    rule.restart(20)
    grants, _ = turn(rule, 20, answers=3, a=1, b=1)
    assert (bits(grants), grants["a"].factors) == ({"a": (), "b": ()}, (1,))
    assert bits(turn(rule, 21, answers=grants["a"].number, a=8)[0])["a"] == ()
    assert bits(turn(rule, 22, answers=grants["a"].number, b=2)[0]) == {"a": (1,), "b": (1,)}


def test_after_a_pause_a_hold_counts_from_the_present_and_not_from_the_rounds_missed():
    turns = {"rounds": 99, "sample_every": 99, "peers": ["a", "b"], "patience": 5, "parent": "", "own_turn": 0.5}
    role = WallClockLeaseServer(rule=server(), **turns)
    role.receive(30.0, "a", LeaseBid(30, 0, (8.0,)))
    list(role.wake(30.6, "turn"))
    role.receive(31.0, "b", LeaseBid(31, 0, (8.0,)))
    sent = {effect.to: effect.message for effect in role.wake(31.5, "turn") if type(effect) is Send}
    assert (sent["b"].round, sent["b"].bits) == (31, (0,))


def test_a_bid_for_other_resources_is_dropped():
    with pytest.raises(BadMessageError):
        server().hear("a", LeaseBid(0, 0, (1.0, 1.0)))


DEMANDS = {
    "log": lambda price: 5 / -price if price < 0 else 1e3,
    "quadratic": lambda price: max(price + 3, 0) * 7,
    "far from the first price": lambda price: max(price, 0) * 1e-7,
    "steps": lambda price: sum(3 * min(max((price / cost - 1) * 1e4, 0), 1) for cost in (2, 5, 9, 30, 31)),
    "a noisy step": lambda price: 2 + 8.3 * min(max((price + 2) * 1e4, 0), 1) + 1e-14 * math.sin(1e9 * price),
}


@pytest.mark.parametrize("first", DEMANDS)
@pytest.mark.parametrize("then", DEMANDS)
@pytest.mark.parametrize("changed_after", [3, 60])
def test_the_search_meets_the_limit_even_if_the_callers_change_under_it(first, then, changed_after):
    search = SecantSearch(-1.0, math.inf)
    for demand in [first] * changed_after + [then] * 60:
        search.observe(DEMANDS[demand](search.price), 10.0)
    assert 10 * (1 - 2e-6) <= DEMANDS[then](search.price) <= 10
