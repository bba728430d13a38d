"""Programs share a served quota of 1,000 per second, on a virtual clock.

While some bid is determined by something other than the price, such as a nested limit, up to 1% of the quota is not
reserved.
"""

import math
import statistics

import pytest
from served_quota import World, plan

TEAMS = [
    {"name": "a", "parent": "api", "limit": {"x": 300}},
    {"name": "b", "parent": "api", "limit": {"x": 900}},
    {"name": "c", "parent": "b", "limit": {"x": 100}},
]


def settled(quota, *programs):
    """Returns a world that has settled, with a busy program for each of the given settings."""
    world = World(quota)
    for settings in programs:
        world.join(**settings).busy()
    world.run(5)
    return world


def rates(world):
    return [program.rate for program in world.programs]


@pytest.mark.parametrize(
    ("costs", "best"),
    [
        (["x^2 / 2", "x^2 / 6"], [250, 750]),
        (["1e9 * x^2", "2e9 * x^2"], [2000 / 3, 1000 / 3]),
        (["-log(x)", "-3 * log(x)"], [250, 750]),
        (["x^4", "27 * x^4"], [750, 250]),
        (["x", "2 * x"], [1000, 0]),
        (["x", "x"], [500, 500]),
        (["(x - 800)^2", "(x - 600)^2"], [600, 400]),
    ],
)
def test_the_marginal_costs_become_equal(costs, best):
    assert rates(settled(plan(), *({"cost": cost} for cost in costs))) == pytest.approx(best, abs=1)


@pytest.mark.parametrize(("limit", "amount"), [(2, 1), (1e6, 1e4), (1000, 2000)])
def test_weights_hold_whatever_the_sizes(limit, amount):
    world = World(plan(limit))
    world.join().busy(amount), world.join(weight=3).busy(amount)
    world.run(5)
    assert rates(world) == pytest.approx([limit / 4, 3 * limit / 4], rel=0.01)


@pytest.mark.parametrize("at_random", [False, True])
@pytest.mark.parametrize(("programs", "amount", "seconds"), [(3, 20, 1), (3, 100, 1), (15, 20, 1), (10, 5, 0.1)])
def test_what_occasional_callers_leave_goes_to_a_busy_one(programs, amount, seconds, at_random):
    world = settled(plan(), {})
    for _ in range(programs):
        world.join().every(lambda: world.chance.expovariate(1 / seconds) if at_random else seconds, amount)
    world.run(2)
    assert sum(world.run(6)) > 900
    # The occasional callers are not starved: on average a call is served before the next is due.
    assert statistics.mean([wait for program in world.programs[1:] for wait in program.waits]) < seconds


@pytest.mark.parametrize("idle", [1, 6])
@pytest.mark.parametrize("has_called", [False, True])
def test_a_call_after_a_pause_waits_one_round_trip_at_most_while_the_quota_is_unused(idle, has_called):
    world = World(plan(lease=1))
    *_, program = (world.join(delay=0.001) for _ in range(idle))
    if has_called:
        program.busy(5)
    world.run(3)
    program.is_busy = False
    world.run(1)
    program.waits.clear(), program.call(120), world.run(1)
    assert program.waits[0] < 0.0021


def test_a_long_quiet_spell_does_not_wind_the_price_up():
    world = settled(plan(), {}, {})
    for program in world.programs:
        program.is_busy = False
    world.run(30)
    assert world.tree.rules["api"].searches[0].price < 10 * 1000


def test_nested_limits_bind_and_the_rest_follows_the_weights():
    world = settled(plan(nested=TEAMS), *({"server": name} for name in "aabc"))
    assert rates(world) == pytest.approx([150, 150, 600, 100], abs=10)
    world.programs[2].leave()
    world.join().busy(), world.run(3)
    assert rates(world) == pytest.approx([150, 150, 0, 100, 600], abs=10)


def test_limits_change_and_nested_ones_come_and_go_under_running_programs():
    world = settled(plan(lease=1), {}, {"server": "a"})
    assert 'no server is named "a"' in world.programs[1].warnings[0]
    world.change(plan(5000, TEAMS, lease=1)), world.run(1), world.programs[1].busy(), world.run(2)
    assert rates(world) == pytest.approx([4700, 300], abs=50)
    world.change(plan(100, TEAMS, lease=1)), world.run(0.15)
    assert sum(rates(world)) <= 100
    world.run(2)
    assert rates(world) == pytest.approx([50, 50], abs=1)
    world.change(plan(100, lease=1)), world.run(3)
    assert rates(world) == pytest.approx([100, 0], abs=1)


def test_a_nested_limit_that_is_gone_for_a_moment_still_binds_its_programs():
    world = settled(plan(nested=TEAMS), {"server": "a"}, {})
    world.change(plan()), world.change(plan(nested=TEAMS)), world.run(2)
    assert rates(world) == pytest.approx([300, 700], abs=10)


def test_a_schedule_is_followed_ahead_of_time_and_through_a_limit_of_0():
    changes = [{"at": 100, "x": 0}, {"at": 140, "x": 3000}]
    world = World(plan(top={"schedule": changes, "notice": 4}))
    world.join().busy(), world.run(5)
    assert (rates(world), world.run(2)) == ([0], [0])
    world.run(2)
    assert rates(world) == pytest.approx([3000], abs=1)


def test_a_program_that_is_cut_off_drops_to_its_fallback_and_later_to_nothing():
    world = settled(plan(lease=1, fallback_lease=10), {"fallback": 100}, {})
    lone = world.programs[0]
    lone.is_cut = True
    world.run(3)
    assert (lone.connected, rates(world), len(lone.warnings)) == (False, pytest.approx([100, 900], abs=10), 1)
    world.start_service(), world.run(5)
    assert rates(world) == pytest.approx([100, 900], abs=10)
    world.run(8)
    assert rates(world) == pytest.approx([0, 1000], abs=1)
    lone.is_cut = False
    world.run(2)
    assert (lone.connected, rates(world)) == (True, pytest.approx([500, 500], abs=1))


def test_a_fallback_that_was_renewed_for_longer_outlasts_the_next_restart():
    world = settled(plan(lease=1, fallback_lease=2), {"fallback": 100}, {})
    world.start_service(plan(lease=1, fallback_lease=60)), world.run(0.9)
    world.programs[0].is_cut = True
    world.start_service(), world.run(8)
    assert rates(world) == pytest.approx([100, 900], abs=10)


def test_fallbacks_are_granted_only_as_far_as_they_fit():
    world = settled(plan(lease=1), {"fallback": 600}, {"fallback": 600})
    assert ([each.pacer.rates.fallback for each in world.programs], "no fallback" in world.log[0]) == ([600, 0], True)
    world.programs[0].leave(), world.run(1)
    assert world.programs[1].pacer.rates.fallback == 600
    world.change(plan(500, lease=1)), world.run(1)
    assert (world.programs[1].pacer.rates.fallback, rates(world)[1]) == (0, pytest.approx(500, abs=1))


def test_without_a_lease_a_program_keeps_its_share_and_an_idle_one_has_its_fallback():
    world = settled(plan(), {})
    idle = world.join(fallback=50)
    world.run(1)
    world.service.is_alive = False
    world.run(30)
    assert (rates(world), idle.connected) == (pytest.approx([1000, 50], abs=1), False)


@pytest.mark.parametrize("keys", [{}, {"lease": 3}])
def test_a_quick_restart_takes_nobodys_share_and_programs_follow_a_raised_quota(keys):
    world = settled(plan(nested=TEAMS, **keys), {"server": "a"}, {"server": "b"})
    world.start_service(plan(5000, TEAMS, **keys))
    assert world.run(1) == pytest.approx([300, 700], abs=40)
    world.join().busy(100), world.run(5)
    assert rates(world) == pytest.approx([300, 900, 3800], abs=50)


def test_a_crashed_program_does_not_stop_the_search_for_the_length_of_its_lease():
    world = World(plan(lease=10))
    first, second = world.join().busy(), world.join().busy()
    world.run(13)
    first.is_alive = False
    third = world.join().busy()
    world.run(2)
    assert [second.rate, third.rate] == pytest.approx([250, 250], rel=0.02)


def test_a_quota_by_the_minute_gives_its_burst_at_once_and_no_more():
    world = World(plan(600, top={"per": "minute", "burst": 100}))
    first, second = world.join(), world.join()
    world.run(2), first.busy(1)
    assert 100 <= world.run(1)[0] <= 110
    assert sum(world.run(10)) == pytest.approx(10, abs=0.2)
    first.is_busy = False
    world.run(15), second.busy(1)
    assert 95 <= world.run(1)[1] <= 110
    assert world.excess(10) <= 100 + 1  # and one request


def test_the_quota_shrinks_to_what_the_backend_takes_and_grows_back():
    world = settled(plan(), {}, {})

    def second_against(real):
        if (used := sum(world.run(1))) > real:
            world.tree.shrink(0, world.service.now)
        return used

    used = [second_against(400) for _ in range(25)]
    assert min(used[6:]) * 1.05 > 0.8 * 400
    assert max(used[6:]) < 1.1 * 400
    assert [second_against(math.inf) for _ in range(28)][-1] == pytest.approx(1000, abs=40)


def test_a_program_beyond_the_services_room_is_refused_until_another_has_left():
    world = World(plan())
    world.start_service(most_programs=1)
    first, second = world.join(), world.join()
    world.run(2)
    with pytest.raises(ConnectionRefusedError, match="the most that its open files"):
        second.call(1)
    first.leave(), world.run(1), second.busy(), world.run(1)
    assert second.rate == 1000
