import itertools

import numpy as np
import pytest

from apportion.deploy import InputError, load, solve

from support import TESTS, routing, rows


@pytest.mark.parametrize(("max_delay", "throughput"), [(0.4, 0), (0.5, 1.33333), (0.75, 2.16684), (1.97, 3.26200)])
def test_parallel_has_the_known_throughputs_and_randomises_in_one_state_at_most(max_delay, throughput):
    solution = solve(load("parallel", {"parameters.max_delay": max_delay}))
    assert solution["optimal_objective"] == pytest.approx(throughput, abs=1e-4)
    assert solution["randomised_states"] <= 1
    assert solution["complete"]


def test_the_least_delay_for_a_throughput_is_the_other_objective_read_backwards():
    """No policy with one, two or three jobs gets this throughput, so the search must go on past those."""
    solution = solve(load("parallel", {"parameters.min_throughput": 3.262}))
    assert solution["goal"] == "delay"
    assert solution["mean_delay"] == pytest.approx(1.97, abs=1e-4)
    assert solution["throughput"] == pytest.approx(3.262)


@pytest.mark.parametrize("window", [1, 2, 5])
def test_one_server_is_best_run_with_a_window(window):
    """Lazar's result: at the delay of the M/M/1/n queue, nothing beats that queue."""
    odds = 1.5 ** np.arange(window + 1)
    throughput = 2 * (1 - odds[0] / odds.sum())
    delay = float(odds @ np.arange(window + 1) / odds.sum() / throughput)
    solution = solve(load(routing({"only": {"rate": 2}}, ["only"], max_rate=3, max_delay=delay)))
    assert (solution["throughput"], solution["jobs"]) == (pytest.approx(throughput), window)


def test_a_very_fast_front_server_leaves_the_queue_behind_it_as_it_is():
    """At a load of 1, the M/M/1/3 queue is busy 3/4 of the time and holds 1.5 jobs, so its delay is the bound of 2."""
    solution = solve(load(TESTS / "cases" / "fast-front.toml"))
    assert (solution["throughput"], solution["mean_delay"]) == pytest.approx((0.75, 2))
    assert max(solution["certificate"].values()) <= 1e-6


@pytest.mark.parametrize("front", [1e8, 1e16, 1e60])
@pytest.mark.parametrize("bound", [{"max_delay": 2}, {"min_throughput": 0.75}])
def test_the_speed_of_a_very_fast_server_does_not_matter(front, bound):
    servers = {"front": {"rate": front, "slots": 1, "next": ["back"]}, "back": {"rate": 1, "slots": 3}}
    solution = solve(load(routing(servers, ["front"], max_rate=1, **bound)))
    assert (solution["throughput"], solution["mean_delay"]) == pytest.approx((0.75, 2))
    assert max(solution["certificate"].values()) <= 1e-6


def test_long_queues_at_fast_servers_before_a_bottleneck_are_proven_from_its_rate():
    """Two jobs keep the last server busy all but a moment, and no policy gets more than its rate."""
    servers = {
        "first": {"rate": 3e10, "slots": 50, "next": ["second"]},
        "second": {"rate": 2e4, "slots": 50, "next": ["last"]},
        "last": {"rate": 9},
    }
    solution = solve(load(routing(servers, ["first"], max_rate=2e10)))
    assert solution["throughput"] == pytest.approx(9)
    assert max(solution["certificate"].values()) <= 1e-6


def test_the_search_goes_on_while_each_further_job_adds_only_a_little():
    """The M/M/1/n queue at a load of 1 has throughput n/(n + 1), which grows by less than 10⁻⁵ from n = 317."""
    solution = solve(load(routing({"only": {"rate": 1, "slots": 400}}, ["only"], max_rate=1, max_delay=1000)))
    assert (solution["throughput"], solution["jobs"]) == (pytest.approx(400 / 401), 400)


def test_channels_give_erlangs_loss_formula_whatever_the_stages():
    file = routing({"only": {"rate": 1, "slots": 3, "channels": 3, "stages": 2}}, ["only"], max_rate=2, max_delay=5)
    assert solve(load(file))["throughput"] == pytest.approx(2 * (1 - (8 / 6) / (1 + 2 + 2 + 8 / 6)))


def test_the_saved_policy_run_as_a_markov_chain_gives_the_saved_figures(tmp_path):
    solution = solve(load("parallel"), out="solved")
    names, rates = ["fast", "medium", "slow"], [2, 1, 0.5]
    policy = [
        (tuple(int(row[name]) for name in names), row["to"], float(row["probability"]))
        for row in rows("solved/policy.csv")
    ]
    states = sorted({state for state, _, _ in policy})
    generator, admitted = np.zeros((len(states),) * 2), np.zeros(len(states))
    for state, to, chance in policy:
        if to:
            generator[states.index(state), states.index(tuple(state + np.equal(names, to)))] += 4 * chance
            admitted[states.index(state)] += 4 * chance
    for state, server in itertools.product(states, range(3)):
        if state[server]:
            generator[states.index(state), states.index(tuple(state - np.eye(3, dtype=int)[server]))] += rates[server]
    balance = np.vstack([(generator - np.diag(generator.sum(axis=1))).T, np.ones(len(states))])
    probabilities = np.linalg.lstsq(balance, np.eye(len(states) + 1)[-1])[0]
    assert probabilities @ admitted == pytest.approx(solution["throughput"])
    assert probabilities @ np.sum(states, axis=1) / solution["throughput"] == pytest.approx(1.97)

    curve = {float(row["max_delay"]): float(row["throughput"]) for row in rows("solved/curve.csv")}
    assert (curve[0.5], curve[1.97]) == pytest.approx((4 / 3, 3.262), abs=1e-4)
    assert len(curve) >= 10
    assert (np.diff(list(curve.values())) > 0).all()


def test_past_the_state_limit_the_best_policy_so_far_is_marked_or_there_is_a_refusal():
    solution = solve(load("tree", {"parameters.max_delay": 50, "parameters.max_states": 300}))
    assert (solution["complete"], solution["jobs"], solution["states"]) == (False, 4, 210)
    assert "best policy so far" in solution["warnings"][0]
    assert solution["certificate"]["gap"] > 1e-6
    with pytest.raises(InputError, match="max_states: no policy was found within the limit of 300 states"):
        solve(load("tree", {"parameters.min_throughput": 3.9, "parameters.max_states": 300}))


def test_a_throughput_that_the_slots_cannot_carry_is_refused():
    with pytest.raises(InputError, match=r"min_throughput: no policy meets 1\.9"):
        solve(load(routing({"only": {"rate": 2, "slots": 2}}, ["only"], min_throughput=1.9)))


def test_spares_for_one_machine_cost_what_the_repairman_formula_gives():
    servers = {"depot": {"rate": 2, "next": ["base"]}, "base": {"rate": 1, "penalty": 30, "next": ["depot"]}}
    solution = solve(load(routing(servers, ["depot"], spare_cost=1)))
    expected = [spares + 30 / (2 ** (spares + 2) - 1) for spares in range(len(solution["costs"]))]
    assert solution["costs"] == pytest.approx(expected)
    assert (solution["spares"], solution["complete"]) == (3, True)
