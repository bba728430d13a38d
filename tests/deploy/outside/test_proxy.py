"""The proxy and the program's files, with no sockets."""

import struct
import tomllib
from pathlib import Path

import numpy as np
import pytest

from apportion.deploy import load
from apportion.deploy.outside.files import link_program
from apportion.deploy.outside.planning import add_proxies
from apportion.formulas.cost import Cost
from apportion.problems.plan import make_plan
from apportion.protocol.messages.encoding import BadMessageError
from apportion.protocol.messages.leases import LeaseBid, LeaseCut, LeaseGrant
from apportion.protocol.messages.rounds import Join, Leave, Tick
from apportion.protocol.messages.share import Demand
from apportion.protocol.roles.role import Finish
from apportion.protocol.roles.rounds import CHECKS

from support import share

POOL = "x-pool"


def planned(algorithm="dual-gradient", own=None, **keys):
    scenario = load(share([own or {"weight": 1}, {"weight": 2}], None, algorithm, rounds=50, **keys))
    plan = make_plan(scenario, 1, apart=scenario.problem.agents[:1])
    add_proxies(plan, scenario, scenario.problem.agents[:1])
    return plan.roles[scenario.problem.agents[0]].config, scenario.conditions.clock


def proxy_in(round_number, **keys):
    proxy = planned(**keys)[0].build()
    proxy.receive(0, "control-unit", Tick(round_number))
    return proxy


def demand(round_number, amount):
    return Demand(round_number, struct.pack("<d", amount))


def test_a_demand_stands_through_skipped_rounds_and_a_tick_takes_nothing():
    proxy = proxy_in(4)
    for message in (demand(0, 1), demand(3, 4), demand(3, 4), Tick(4)):
        proxy.take(0, POOL, message)
    assert proxy.rule.average == pytest.approx([(1 + 1 + 1 + 4 + 0) / 5])
    assert proxy.conduct.rounds_missed == 2


@pytest.mark.parametrize("message", [demand(0, 2), Tick(0), demand(6, 1), demand(3, 1), demand(1, -1), Join(2)])
def test_a_message_that_would_part_the_score_from_the_server_is_refused(message):
    proxy = proxy_in(5, own={"weight": 1, "leave": 3})
    proxy.take(0, POOL, demand(0, 1))
    with pytest.raises(BadMessageError):
        proxy.take(0, POOL, message)
    assert (proxy.rule.share, proxy.conduct.next_round) == ([1], 1)


@pytest.mark.parametrize(("left_in", "loss"), [(3, ""), (2, "left before its time")])
def test_leaving_early_is_a_loss(left_in, loss):
    proxy = proxy_in(5, own={"weight": 1, "leave": 3})
    proxy.take(0, POOL, demand(0, 1))
    assert Finish() in proxy.take(0, POOL, Leave(left_in))
    assert (proxy.conduct.next_round, proxy.conduct.loss) == (left_in, loss)


def test_a_program_is_given_up_only_for_the_time_in_which_it_owes_a_turn():
    proxy = proxy_in(0)
    proxy.take(0, POOL, demand(0, 1))
    assert not any(Finish() in proxy.wake(0, "check") for _ in range(100 * CHECKS))
    proxy.receive(0, "control-unit", Tick(1))
    assert [Finish() in proxy.wake(0, "check") for _ in range(4 * CHECKS + 1)].index(True) == 4 * CHECKS


def test_a_bid_counts_once_it_is_granted_until_its_lease_runs_out_even_if_a_cut_is_ignored():
    proxy, shares = planned("safe-price", parameters={"lease": 4})[0].build(), []
    answers = {0: LeaseGrant(0, 0, (0,)), 1: LeaseGrant(1, 1, (1,)), 2: LeaseCut(2, 2, (), 1, (0.0,))}
    for round_number, amount in enumerate([5.0, 5.0, 6.0, 5.0, 3.0, 3.0]):
        proxy.take(0, POOL, LeaseBid(round_number, 0, (amount,)))
        proxy.receive(0, POOL, answers.get(round_number, Tick(round_number)))
        shares += proxy.rule.share
    assert shares == [0, 0, 5, 5, 3, 0]


def test_a_bound_allows_for_float32_and_no_more():
    proxy = proxy_in(2, own={"weight": 1, "max": 0.1})
    for round_number, amount in enumerate([float(np.float32(0.1)), 0.1001, 0.1]):
        proxy.take(0, POOL, demand(round_number, amount))
    assert (proxy.conduct.rounds_out_of_bounds, proxy.conduct.first_breach.round) == (1, 1)


@pytest.mark.parametrize(
    ("own", "costs"),
    [
        ({"cost": "(x - k)^2 * 1e-7", "k": -2}, [4e-7, 9e-7, 25e-7]),
        ({"cost": [[0, -1], [1, 0], [2, 2], [4, 8]]}, [-1, 0, 5]),
        ({"utility": "3*log(1 + x)"}, -3 * np.log([1, 2, 4])),
    ],
)
def test_the_settings_are_toml_with_a_value_on_each_line_and_a_cost_that_stands_alone(own, costs):
    config, clock = planned(own=own | {"name": '../é "\\ a'})
    path = link_program(config, clock, lambda owner: ("bind", "dial"), None).write(Path("outside"), set())
    settings = tomllib.loads(text := path.read_text(encoding="utf-8"))
    assert (path.parent, path.stat().st_mode & 0o077, settings["name"]) == (Path("outside"), 0, '../é "\\ a')
    assert all(tomllib.loads(line) for line in text.splitlines() if line)
    assert Cost(settings["cost"], ["x"], [[]]).derivative(np.array([[0.0], [1], [3]])) == pytest.approx(costs)


def test_an_agents_own_parameter_is_a_plain_array_like_any_other():
    config, clock = planned("aimd", own={"weight": 1, "increase": 0.25})
    path = link_program(config, clock, lambda owner: ("bind", "dial"), None).write(Path("outside"), set())
    assert "\nincrease = [0.25]\n" in path.read_text(encoding="utf-8")
