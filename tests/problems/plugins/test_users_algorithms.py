"""A user's single file can add an algorithm for any problem. The expected values are worked out by hand."""

import ast
import json

import numpy as np
import pytest
from dual_ascent import DualAscent
from little_pacing import LittlePacing

import apportion.problems
from apportion.deploy import load, run
from apportion.problems.registry import ALGORITHMS

import users_rules
from support import BOTH_CLOCKS, TESTS, buffers, flow, placement, refusal, routing, share, simulate
from support import apportion as command

COSTS = ["x^2", "2 * x^2"]  # marginal costs agree where the first has twice as much as the second
ON_THE_CLUSTER = pytest.mark.parametrize("options", [{"sim": True}, {}, {"processes": 1}], ids=str)


def test_a_parameter_is_reached_by_set_and_by_sweep():
    """With no penalty the total is 0.75·p, so each round leaves 1 − 0.75·gain/6 of the error."""
    options = [share(COSTS), "--algorithm", "dual_ascent:DualAscent", "--rounds", 10, "--set", "parameters.penalty=0"]
    examples = {"env": {"PYTHONPATH": str(TESTS.parent / "examples")}}
    done = command("run", *options, "--set", "parameters.gain=2", "--json", **examples)
    assert json.loads(done.stdout)["error"] == pytest.approx(0.75**10)
    done = command("sweep", *options, "--vary", "parameters.gain=1,4", "--seeds", 1, "--json", **examples)
    figures = [row for point in json.loads(done.stdout)["points"] for row in point["metrics"]]
    assert [row["mean"] for row in figures if row["metric"] == "error"] == pytest.approx([0.875**10, 0.5**10])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"parameters.gain": 0}, "parameters.gain: must be greater than 0"),
        ({"parameters.gain": "fast"}, "parameters.gain: must be a number"),
        ({"parameters.gian": 1}, 'Did you mean "gain"?'),
    ],
)
def test_a_parameter_is_checked(changes, words):
    assert words in refusal(share(COSTS), changes, algorithm=DualAscent)


def test_a_parameter_with_no_default_must_be_given():
    scenario = routing({"only": {"rate": 2}}, ["only"], max_delay=2)
    assert "parameters.most: is missing" in refusal(scenario, algorithm=users_rules.JoinShortest)


def test_what_follows_from_the_whole_problem_is_listed_and_what_is_given_is_not():
    keys = {"algorithm": users_rules.NoControlUnit, "rounds": 5}
    assert simulate(share(COSTS), **keys).summary["common_knowledge"] == {"wanted": 6, "agents": 2}
    assert simulate(share(COSTS), {"parameters.wanted": 3}, **keys).summary["common_knowledge"] == {"agents": 2}
    assert "computed from the problem, and cannot be set" in refusal(share(COSTS), {"parameters.agents": 3}, **keys)


@ON_THE_CLUSTER
def test_an_agents_own_message_is_heard_and_counted(options):
    result = run(load(share(COSTS), {"parameters.gain": 1}, algorithm=users_rules.WithReserves, rounds=300), **options)
    assert result.allocation[:, 0] == pytest.approx([8 / 3, 4 / 3], rel=1e-3)
    traffic = result.summary["traffic"]
    assert (traffic["reserve"]["plane"], traffic["prices"]["information_bits"]) == ("signal", 300 * 64)
    assert traffic["reserve"]["messages"] == 2 * 301


def test_an_own_message_is_lost_like_any_other():
    summary = simulate(share(COSTS), {"faults.loss": 1}, algorithm=users_rules.WithReserves, rounds=50).summary
    sent = [summary["traffic"][kind]["messages"] for kind in ("reserve", "load", "prices")]
    assert (summary["dropped"], summary["converged"]) == ({"lost": sum(sent)}, False)


def test_a_run_is_scored_by_what_was_taken_and_not_by_what_its_meter_read():
    changes = {"parameters.scale": 2, "parameters.gain": 1}
    result = simulate(share(COSTS), changes, algorithm=users_rules.FaultyAscent, rounds=300)
    assert (result.allocation[:, 0], result.error) == (pytest.approx([2, 1], rel=1e-3), pytest.approx(0.5, rel=1e-3))


def test_a_meters_noise_follows_the_seed_in_both_drivers():
    first, other = (
        load(share(COSTS), {"parameters.noise": 0.1}, algorithm=users_rules.FaultyAscent, rounds=40, seed=seed)
        for seed in (1, 2)
    )
    assert (run(first).allocation == run(first, sim=True).allocation).all()
    assert (run(first, sim=True).allocation != run(other, sim=True).allocation).all()


def test_a_rule_that_is_not_vectorized_may_branch_on_its_share():
    scenario = load(share([{"cost": "x^2", "count": 3}]), {"parameters.gain": 1}, algorithm=users_rules.OneByOne)
    assert run(scenario, sim=True, processes=1).allocation == pytest.approx(2)


@BOTH_CLOCKS
def test_a_flow_rule_shares_a_server_by_the_queue_limits(sim):
    scenario = flow([{"route": ["s"]}, {"route": ["s"], "queue_limit": 20}], {"s": 60}, duration=40, speed=4)
    result = run(load(scenario, algorithm=LittlePacing), sim=sim)
    assert (result.allocation[:, 0], result.summary["converged"]) == (pytest.approx([20, 40], rel=0.05), True)
    assert result.summary["common_knowledge"] == {"max_rate": {"a": 72, "b": 72}}


def test_a_queue_that_reports_twice_the_wait_holds_half_the_jobs():
    scenario = flow([{"route": ["s"], "queue_limit": 40}], {"s": 60}, duration=60)
    for algorithm, jobs in {LittlePacing: 40, users_rules.NoisyPacing: 20}.items():
        assert simulate(scenario, algorithm=algorithm).summary["servers"]["s"]["queued"] == pytest.approx(
            jobs, rel=0.01
        )


@BOTH_CLOCKS
def test_a_placement_rule_spreads_like_agents_evenly(sim):
    scenario = placement(["log(x)"] * 4, [{"x": 2}] * 2, rounds=30, speed=10)
    result = run(load(scenario, algorithm=users_rules.Greedy), sim=sim)
    assert result.allocation == pytest.approx(1)


@BOTH_CLOCKS
def test_a_routing_rule_that_admits_two_jobs_gives_the_throughput_of_that_queue(sim):
    """An M/M/1/2 queue at load 1 is idle a third of the time."""
    scenario = routing({"only": {"rate": 1}}, ["only"], max_rate=1, max_delay=2)
    result = run(
        load(scenario, {"parameters.most": 2}, algorithm=users_rules.JoinShortest, duration=3000, speed=150), sim=sim
    )
    assert result.allocation[0, 0] == pytest.approx(2 / 3, rel=0.1)


@BOTH_CLOCKS
def test_a_buffer_rule_moves_the_slots(sim):
    scenario = buffers([7, 1, 1], [0.4, 0.3, 0.3], duration=3000, speed=500)
    assert np.ravel(run(load(scenario, algorithm=users_rules.LevelSlots), sim=sim).allocation) == pytest.approx(3)


@pytest.mark.parametrize("name", sorted(ALGORITHMS.keys() - {"safe-price"}))
def test_a_built_in_algorithm_extends_a_class_that_it_imports_as_a_user_would(name):
    """The guarantee of `safe-price` depends on its roles' timing as well as its rules, so it plans its own."""
    algorithm = type(ALGORITHMS[name])
    file = TESTS.parent.joinpath(*algorithm.__module__.split(".")[1:]).with_suffix(".py")
    imports = [node for node in ast.parse(file.read_text(encoding="utf-8")).body if isinstance(node, ast.ImportFrom)]
    public = {each.name for node in imports if node.module == "apportion.problems" for each in node.names}
    assert algorithm.__base__.__name__ in public & set(apportion.problems.__all__)
    assert not {"plan_roles", "read_problem"} & vars(algorithm).keys()
