import json
from pathlib import Path

import pytest

from apportion.deploy import load, run

from support import apportion, routing, rows, simulate


@pytest.mark.long
def test_parallel_in_the_simulator_has_the_programs_throughput_and_delay():
    summary = simulate("parallel").summary
    assert (summary["objective"], summary["mean_delay"]) == pytest.approx((3.262, 1.97), rel=0.03)
    assert summary["converged"]
    assert [figures["overflowed"] for figures in summary["servers"].values()] == [0, 0, 0]


@pytest.mark.realtime
def test_parallel_on_the_cluster_is_within_ten_percent():
    summary = run(load("parallel", duration=2000, speed=125)).summary
    assert summary["processes"] == 5
    assert (summary["objective"], summary["mean_delay"]) == pytest.approx((3.262, 1.97), rel=0.1)
    assert {kind for kind, tally in summary["traffic"].items() if tally["plane"] == "signal"} == {
        "queue",
        "request",
        "route",
    }


@pytest.mark.long
def test_jobs_are_routed_and_blocked_inside_a_network_as_the_program_has_it():
    servers = {
        "gate": {"rate": 4, "slots": 3, "next": ["left", "right"]},
        "left": {"rate": 2, "slots": 1, "stages": 2},
        "right": {"rate": 1, "slots": 2, "next": ["left"]},
    }
    summary = simulate(routing(servers, ["gate"], max_delay=2.5), duration=20_000).summary
    assert summary["throughput"] == pytest.approx(summary["optimal_throughput"], rel=0.03)
    assert summary["mean_delay"] == pytest.approx(summary["optimal_mean_delay"], rel=0.03)


@pytest.mark.exhaustive
def test_tree_is_solved_whole_at_its_default_bound_and_runs_to_it():
    summary = simulate("tree").summary
    assert summary["complete"]
    assert (summary["throughput"], summary["mean_delay"]) == pytest.approx(
        (summary["optimal_objective"], 1.15), rel=0.03
    )


@pytest.mark.long
def test_the_best_number_of_spares_costs_in_a_simulation_what_the_program_says():
    solution = json.loads(apportion("solve", "spares", "--json", "--out", "solved").stdout)
    costs = [float(row["cost"]) for row in rows("solved/spares.csv")]
    assert costs == solution["costs"]
    assert 0 < solution["spares"] == costs.index(min(costs)) < len(costs) - 1
    assert simulate("spares", duration=20_000).summary["objective"] == pytest.approx(min(costs), rel=0.03)


def test_solve_saves_its_tables_and_says_where():
    printed = apportion("solve", "parallel", "--set", "parameters.max_delay=0.75").stdout
    (folder,) = Path("runs").iterdir()
    assert "2.16684" in printed
    assert str(folder) in printed
    assert {"policy.csv", "curve.csv", "solution.json", "scenario.toml"} <= {file.name for file in folder.iterdir()}


def test_a_delay_bound_that_nothing_meets_is_named_and_not_run():
    cause = "parameters.max_delay: no policy meets a mean delay of 0.4, as a lone job on the quickest path takes 0.5"
    assert cause in apportion("run", "parallel", "--set", "parameters.max_delay=0.4", status=2).stderr
    assert not Path("runs").exists()
    assert cause in apportion("solve", "parallel", "--set", "parameters.max_delay=0.4").stderr
