"""A common buffer, and rates that depend on the queue. `test_optimum_at_random.py` has both against an exact solver."""

import dataclasses
from decimal import Decimal
from pathlib import Path

import pytest

from apportion.deploy import InputError, load, run, solve
from apportion.problems.routing.certificate import certify
from apportion.problems.scoring.certificate import UNPROVEN, Certificate
from apportion.scenarios.catalog import open_scenario
from apportion.scenarios.data import ScenarioData
from apportion.scenarios.scaling import resized

from support import refusal, routing, rows, simulate, write

BUFFER = {"service": "none", "next": ["fast", "slow"]}
PAIR = {"common": BUFFER | {"slots": 6}, "fast": {"rate": 3, "slots": 1}, "slow": {"rate": 0.5, "slots": 1}}


def proven(scenario, **keys):
    solution = solve(load(scenario), **keys)
    assert Certificate(**solution["certificate"]).holds
    assert solution["complete"]
    return solution


def birth_and_death(arrivals, rates):
    """The throughput and the mean delay of one queue, with a rate of service for each number of jobs."""
    odds = [1.0]
    for rate in rates:
        odds.append(odds[-1] * arrivals / rate)
    throughput = arrivals * (1 - odds[-1] / sum(odds))
    return throughput, sum(jobs * each for jobs, each in enumerate(odds)) / sum(odds) / throughput


@pytest.mark.parametrize("rate", [[1, 2, 2, 5], {"1": 1, "2": 2, "4": 5}], ids=["list", "table"])
def test_a_queue_whose_rate_rises_is_a_birth_and_death_process(rate):
    solution = proven(routing({"s": {"rate": rate, "slots": 5}}, ["s"], max_delay=100))
    assert (solution["throughput"], solution["mean_delay"]) == pytest.approx(birth_and_death(4, [1, 2, 2, 5, 5]))


def test_a_server_that_slows_down_under_load_is_kept_short():
    solution = proven(routing({"s": {"rate": [3, 3, 0.5]}}, ["s"], max_delay=100))
    assert (solution["throughput"], solution["mean_delay"]) == pytest.approx(birth_and_death(4, [3, 3]))


def test_a_longer_queue_can_meet_a_bound_that_a_lone_job_does_not():
    servers = {"s": {"rate": [1, 20], "slots": 2}}
    throughput, delay = birth_and_death(4, [1, 20])
    assert delay < 0.3
    assert proven(routing(servers, ["s"], max_delay=1.001 * delay))["throughput"] == pytest.approx(throughput)
    nothing = proven(file := routing(servers, ["s"], max_delay=0.999 * delay), out="out")
    assert nothing["throughput"] == 0
    assert "no job can be admitted" in nothing["warnings"][0]
    with pytest.raises(InputError, match="nothing to run"):
        run(load(file), sim=True)
    answer = load(file).problem.best
    assert not certify(load(routing(servers, ["s"], max_delay=1.001 * delay)).problem, answer, []).holds


def test_like_servers_behind_a_common_buffer_are_one_queue_with_two_channels():
    servers = {"common": BUFFER | {"slots": 3}, "fast": {"rate": 1.5, "slots": 1}, "slow": {"rate": 1.5, "slots": 1}}
    solution = proven(routing(servers, ["common"], max_delay=100))
    assert (solution["throughput"], solution["mean_delay"]) == pytest.approx(birth_and_death(4, [1.5, 3, 3, 3, 3]))


def test_a_job_waits_for_the_fast_server_until_the_buffer_passes_a_threshold():
    proven(routing(PAIR, ["common"], max_rate=2, min_throughput=1.98), out="out")
    choices = [row for row in rows("out/policy.csv") if row["from"] == "common"]
    assert {row["to"] for row in choices if row["fast"] == "0"} == {"fast"}
    held, sent = ([int(row["common"]) for row in choices if row["to"] == to] for to in ("", "slow"))
    assert 1 <= max(held) <= min(sent)


def test_the_certificate_sees_a_wrong_dispatch_and_a_missing_one():
    problem = load(routing(PAIR, ["common"], max_rate=2, min_throughput=1.98)).problem
    best, decisions = problem.best, problem.best.policy.decisions
    waits = next(each for each in decisions if each.asker == "common" and each.chances == {0: 1.0})

    def with_decisions(changed):
        return certify(problem, best._replace(policy=dataclasses.replace(best.policy, decisions=changed)), [])

    assert with_decisions(decisions).holds
    assert (
        with_decisions([each._replace(chances={2: 1.0}) if each is waits else each for each in decisions]).violation
        > 1e-3
    )
    assert with_decisions([each for each in decisions if each is not waits]) == UNPROVEN


def test_values_that_leave_out_the_dispatches_prove_nothing():
    """If no job were ever dispatched, a job in the buffer would be worth −1, and no policy would gain anything."""
    problem = load(routing(PAIR, ["common"], max_delay=100)).problem
    poor = load(routing(PAIR, ["common"], max_delay=0.4)).problem.best
    values = {state: Decimal(-state[0]) for state in problem.best.proof.values}
    forged = poor._replace(proof=problem.best.proof._replace(price=Decimal(0), values=values))
    assert certify(problem, forged, []).gap >= problem.best.objective / poor.objective - 1 > 0.1


@pytest.mark.long
def test_a_proof_from_part_of_the_states_agrees_with_a_whole_network_that_holds_the_same_policy():
    changes = {"parameters.max_delay": 0.9, "servers.fast.rate": [2, 2.25]}
    small, large = (load("common-buffer", changes | {"servers.*.slots": slots}).problem for slots in (5, 50))
    assert len(small.best.proof.values) == small.network.states
    assert len(large.best.proof.values) < large.network.states
    assert certify(large, large.best, []).holds
    assert large.best.objective == pytest.approx(small.best.objective)


@pytest.mark.long
@pytest.mark.parametrize(
    ("servers", "bound"),
    [
        (PAIR, 0.8),
        ({"common": {"rate": [1, 4, 2], "slots": 4, "stages": 2, "channels": 2}}, 100),
        (PAIR | {"fast": {"rate": [0.5, 6], "slots": 2, "next": ["slow"]}, "slow": {"rate": [4, 1], "slots": 2}}, 1.5),
    ],
    ids=["buffer", "rates", "both"],
)
def test_the_running_roles_reach_the_programs_throughput_and_delay(servers, bound):
    summary = simulate(routing(servers, ["common"], max_delay=bound), duration=8000).summary
    assert summary["throughput"] == pytest.approx(summary["optimal_throughput"], rel=0.04)
    assert summary["mean_delay"] == pytest.approx(summary["optimal_mean_delay"], rel=0.04)
    assert (summary["overshoot"], summary["dropped"]) == (0, {})


@pytest.mark.parametrize("name", ["common", "control-unit"])
def test_jobs_flow_again_after_a_crash_while_messages_are_lost(name):
    faults = {"loss": 0.02, "crash": [{"name": name, "at": 50, "back_at": 80}]}
    summary = simulate(routing(PAIR, ["common"], max_delay=0.8), duration=400, faults=faults).summary
    assert summary["throughput"] > summary["optimal_throughput"] / 2


@pytest.mark.realtime
def test_the_common_buffer_passes_jobs_on_in_a_cluster():
    servers = PAIR | {"fast": {"rate": [3, 4], "slots": 2}}
    summary = run(load(routing(servers, ["common"], max_delay=0.8), duration=80, speed=20)).summary
    assert (summary["processes"], summary["servers"]["common"]["capacity"]) == (5, {"rate": None})
    assert summary["traffic"]["dispatch"]["messages"] > 0
    assert summary["throughput"] > summary["optimal_throughput"] / 2


def test_a_table_gives_rates_by_column_and_a_study_scales_them_all():
    Path("servers.csv").write_text("name;service;slots;rate;rate.2\ns;lathe;4;1,5;2,5\n")
    agents = [{"name": "source", "max_rate": 4, "entries": "c"}]
    keys = {"algorithm": "full-information", "parameters": {"max_delay": 100}}
    servers = [{"name": "c", "service": "none", "slots": 3, "next": "s"}, {"table": "servers.csv"}]
    file = write(keys | {"servers": servers, "agents": agents})
    throughput, _ = birth_and_death(4, [1.5, *[2.5] * 6])
    assert proven(file)["throughput"] == pytest.approx(throughput)
    assert solve(resized(ScenarioData.of(open_scenario(file)), 3).read())["throughput"] == pytest.approx(3 * throughput)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"fast": {"rate": []}}, "servers[1].rate: must not be empty"),
        ({"fast": {"rate": [1, 0]}}, "servers[1].rate.2: must be greater than 0"),
        ({"fast": {"rate": [1, 1e200]}}, 'the rate of "fast" is outside the allowed range'),
        ({"fast": {"rate": [1, 2], "slots": 1}}, "is given for 2 jobs, but the server has only 1 slots"),
        ({"fast": {"rate": {"2": 1}}}, "must also be given for 1 job"),
        ({"fast": {"rate": {"0": 1}}}, 'from 1 on, not "0"'),
        ({"fast": {}}, "servers[1].rate: is missing"),
        ({"common": BUFFER | {"rate": 1}}, 'servers[0].rate: does not apply to "common"'),
        ({"common": {"service": "none"}}, "servers[0].next: must name the servers"),
        ({"fast": {"service": "none", "next": ["slow"]}}, "one common buffer at most"),
        (
            {"fast": {"rate": 1, "penalty": 1, "next": ["common"]}, "slow": {"rate": 1, "next": ["common"]}},
            "could come straight back",
        ),
    ],
)
def test_bad_rates_and_buffers_are_refused(changes, cause):
    assert cause in refusal(routing(PAIR | changes, ["common"]))
