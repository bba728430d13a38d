import numpy as np
import pytest

from apportion.deploy import load, run, solve
from apportion.report.run_charts import run_charts

from support import buffers, placement, routing, rows, share, simulate


def test_error_gap_and_use_follow_their_definitions():
    # Ten rounds of adding 0.1 never reach the capacity, so both averages are 0.5. The optimum is (4, 2), at price 8.
    summary = simulate(share(["x^2", "2 * x^2"], algorithm="aimd", rounds=10, parameters={"increase": 0.1})).summary
    assert summary["error"] == pytest.approx(5 / 6)
    assert (summary["objective"], summary["optimal_objective"]) == pytest.approx((0.75, 24))
    assert summary["gap"] == pytest.approx((0.75 + 8 * 5 - 24) / 24)
    assert [summary["servers"]["x-pool"][key]["x"] for key in ("used", "peak")] == pytest.approx([1, 2])
    assert not summary["converged"]
    assert "has not converged" in summary["warnings"][0]


def test_error_is_null_where_the_optimum_is_not_unique():
    summary = simulate(share([{"cost": "x", "max": 5}, {"cost": "x", "max": 4}])).summary
    assert (summary["error"], summary["converged"]) == (None, True)
    assert summary["gap"] < 1e-9


def test_while_agents_come_and_go_error_sums_over_the_rounds():
    result = simulate(share(["x^2", {"cost": "x^2", "join": 40, "leave": 90}], rounds=130))
    paths = rows(result.folder / "agent_series.csv")
    got = np.array([float(row["value"]) for row in paths])
    best = np.array([3 if 40 <= int(row["round"]) < 90 else 6 for row in paths])
    assert len(paths) == 131 + 50
    assert result.error == pytest.approx(np.abs(got - best).sum() / best.sum())
    assert result.summary["allocation"]["b"]["x"] == pytest.approx(got[[row["agent"] == "b" for row in paths]].mean())


def test_allocations_of_very_many_agents_are_left_to_the_csv():
    result = simulate(share([{"cost": "x^2", "count": 10_001}], {"x": 10_001}, rounds=60))
    assert result.summary["allocation"] is None
    assert [float(row["allocation"]) for row in rows(result.folder / "allocation.csv")] == pytest.approx(
        [1] * 10_001, rel=1e-4
    )


def test_the_series_keeps_a_peak_that_falls_between_two_samples():
    """With a bare `weight` the search overshoots early on. A run of 500 rounds has every round in its series."""
    file = share([{"weight": weight} for weight in (1, 2, 3)], {"x": 12})
    every_round = [float(row["value"]) for row in rows(simulate(file, rounds=500).folder / "server_series.csv")]
    for rounds, step in ((2000, 4), (51_000, 102)):
        result = simulate(file, rounds=rounds, saved=True)
        sampled = rows(result.folder / "server_series.csv")[1:3]
        assert [float(row["peak"]) for row in sampled] == [max(every_round[i * step + 1 :][:step]) for i in (0, 1)]
        assert result.summary["servers"]["x-pool"]["peak"]["x"] == max(every_round)
    assert max(every_round) > max(float(row["value"]) for row in rows(result.folder / "server_series.csv"))
    drawn = run_charts(result.folder, result.summary, 24)
    (peaks,) = [line for chart in drawn for line in chart.figure()["data"] if line["name"] == "peak: x-pool"]
    assert max(peaks["y"]) == pytest.approx(max(every_round), rel=1e-5)


@pytest.mark.parametrize("scenario", ["tandem", "hotspot", "parallel"])
def test_a_queues_peak_is_never_below_its_mean_and_the_bytes_grow_to_the_total(scenario):
    result = simulate(scenario, duration=40, saved=True)
    series = rows(result.folder / "server_series.csv")
    assert all(float(row["peak"]) >= float(row["value"]) - 1e-9 for row in series)
    assert any(float(row["peak"]) > float(row["value"]) for row in series)
    sent = [int(row["wire_bytes"]) for row in rows(result.folder / "series.csv")]
    assert sent == sorted(sent)
    assert sent[-1] == sum(tally["wire_bytes"] for tally in result.summary["traffic"].values()) > sent[0]


@pytest.mark.parametrize("sim", [True, False], ids=["simulator", "cluster"])
def test_the_bytes_so_far_are_those_of_a_run_that_ends_there(sim):
    file = share(["x^2", {"cost": "x^2", "join": 10}], faults={"crash": [{"name": "a", "at": 20, "back_at": 30}]})
    series = rows(run(load(file, rounds=120, patience=20), sim=sim).folder / "series.csv")
    for rounds in (15, 50, 90):
        traffic = simulate(file, rounds=rounds).summary["traffic"]
        whole = sum(tally["wire_bytes"] for tally in traffic.values())
        assert int(series[rounds]["wire_bytes"]) == pytest.approx(whole, abs=70)  # that is one round's traffic


@pytest.mark.parametrize(
    ("faults", "cause"), [({"loss": 0.9}, "messages were lost"), ({"delay": 9}, "messages were slow")]
)
def test_the_advice_names_the_likely_cause(faults, cause):
    (warning, *_) = simulate(share(["x^2", "2 * x^2"], rounds=30, faults=faults)).summary["warnings"]
    assert warning.endswith(f"The likely cause is that {cause}")


def test_a_cost_below_the_optimum_is_explained():
    """Both averages are 0.5, of a capacity of 6."""
    summary = simulate(share(["x^2", "2 * x^2"], algorithm="aimd", rounds=10, parameters={"increase": 0.1})).summary
    assert 'below the optimum only because 83.3% of the capacity of "x" went unused' in summary["warnings"][1]


def test_a_constant_in_the_costs_does_not_change_the_verdict():
    """The cheat takes 4 where it should have 3, and the other agent makes the total right."""
    agents = [{"cost": "1e9 + x^2", "max": 4}, {"cost": "x^2"}]
    summary = simulate(share(agents, rounds=200, faults={"cheat": [{"name": "a"}]})).summary
    assert (summary["servers"]["x-pool"]["used"]["x"], summary["gap"]) == pytest.approx((6, 0), abs=1e-6)
    assert summary["converged"] is False


def test_a_constant_in_the_utilities_does_not_change_the_verdict():
    """Cheats never move, so they stay where the seed has put them, and one of the two servers is nearly empty."""
    cheats = {"cheat": [{"name": name} for name in "abcdef"]}
    verdicts = [
        simulate(placement([f"{constant} + log(x)"] * 6, [{"x": 1}, {"x": 1e-3}], rounds=20, faults=cheats)).summary
        for constant in (0, 1e6)
    ]
    assert [summary["converged"] for summary in verdicts] == [False, False]
    assert verdicts[1]["gap"] < 1e-4


def test_jobs_that_are_cut_off_from_their_server_count_as_lost():
    cut = {"partition": [{"names": ["source"], "at": 500}]}
    summary = simulate(buffers([3, 3], [0.5, 0.5], algorithm="fixed-slots", duration=1000, faults=cut)).summary
    assert [0.5 < server["loss"] < 0.6 for server in summary["servers"].values()] == [True, True]
    assert summary["converged"] is False


def test_an_optimum_that_is_not_proven_judges_no_run():
    file = routing({"s": {"rate": 1}, "t": {"rate": 2}}, ["s", "t"], max_rate=2, max_states=10, max_delay=50)
    result = simulate(file, duration=200)
    assert (result.summary["converged"], result.summary["certificate"]["gap"] > 1e-6) == (None, True)
    for warnings in (result.summary["warnings"], solve(load(file))["warnings"]):
        assert any("the optimum is not proven" in warning for warning in warnings)
