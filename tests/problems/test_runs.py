"""Whole runs of share and flow problems, against theory."""

import numpy as np
import pytest

from apportion.deploy import RunError, load, run
from apportion.formulas.price_search import PriceSearch

from support import flow, rows, share, simulate, table


def test_flows_with_no_parameters_a_capped_agent_and_a_server_visited_twice():
    agents = [{"route": "s s t s", "queue_limit": 6}, {"route": "s", "queue_limit": 4}, {"route": "s", "max_rate": 5}]
    assert simulate(flow(agents, {"s": 55, "t": 99, "idle": 1})).allocation[:, 0] == pytest.approx(
        [10, 20, 5], rel=0.03
    )


@pytest.mark.parametrize("algorithm", ["aimd", "omega", "one-bit-price"])
@pytest.mark.parametrize("scale", [1e-3, 1e3])
def test_default_parameters_follow_the_scale_of_the_costs(algorithm, scale):
    agents = [{"cost": f"{scale * weight} * (x^2 + x^4)", "count": 20} for weight in (1, 2, 3)]
    assert simulate(share(agents, {"x": 30}, algorithm)).error <= 0.05


@pytest.mark.parametrize(
    ("agents", "expected"),
    [
        (["x^2 + x*y + y^2", "2 * (x^2 + x*y + y^2)"], [[4, 2], [2, 1]]),
        (["-log(x) - log(y)", "-2 * log(x) - 2 * log(y)"], [[2, 1], [4, 2]]),
        (["0 * x + y^2", "x^2 + x + y"], [[6, 0.5], [0, 2.5]]),
        (["x^2", "y^2"], [[6, 0], [0, 3]]),
    ],
    ids=["coupled", "negative prices", "a price of zero", "one agent a resource"],
)
def test_one_bit_price_finds_the_optimum(agents, expected):
    assert simulate(share(agents, {"x": 6, "y": 3})).allocation == pytest.approx(np.array(expected), abs=2e-3)


@pytest.mark.parametrize(
    ("algorithm", "rounds", "tolerance"), [("aimd", 6000, 0.1), ("omega", 6000, 0.1), ("one-bit-price", 400, 1e-4)]
)
def test_agents_join_and_leave(algorithm, rounds, tolerance):
    stays = [{"leave": 300}, {}, {"join": 100}]
    agents = [{"cost": f"{weight} * x^2", "count": 10} | stay for weight, stay in zip((1, 1, 2), stays, strict=True)]
    summary = simulate(share(agents, {"x": 9}, algorithm, rounds=rounds)).summary
    assert [phase["agents"] for phase in summary["phases"]] == [20, 30, 20]
    ending = table(summary["phases"][-1]["allocation"]).reshape(2, 10)
    assert ending.mean(axis=1) == pytest.approx([0.6, 0.3], rel=tolerance)


# A price search needs each answer within about a round, so it gets rounds that a busy machine can keep up with.
@pytest.mark.parametrize(
    ("algorithm", "rounds", "speed"), [("aimd", 400, 100), ("omega", 400, 100), ("one-bit-price", 40, 8)]
)
@pytest.mark.realtime
def test_the_wall_clock_on_the_cluster(algorithm, rounds, speed):
    agents = [{"cost": f"{weight} * (x^2 + x^4)", "count": 30} for weight in (1, 4)]
    summary = run(
        load(share(agents, {"x": 30}, algorithm, rounds=rounds, clock="wall", speed=speed)), processes=2
    ).summary
    assert (summary["status"], summary["clock"], summary["rounds"]) == ("finished", "wall", rounds)
    assert summary["error"] <= 0.15  # an even split is 0.37 away


def test_a_nan_stops_the_run_and_names_the_agent():
    # Sound up to the capacity, but a step this large carries the average past it.
    scenario = load(share(["x^2", "-sqrt(6.5 - x)"], algorithm="aimd", parameters={"increase": 50}))
    for sim in (True, False):
        with pytest.raises(RunError, match=r'agent "b": .* is nan in round 3') as caught:
            run(scenario, sim=sim)
        assert caught.value.result.summary["status"] == "failed"
        assert (caught.value.result.folder / "summary.json").exists()


def test_a_cluster_that_cannot_keep_up_with_its_clock_says_so():
    summary = run(load(share(["x^2"], algorithm="aimd", rounds=2000, clock="wall", speed=1e6))).summary
    assert any("fell behind" in warning for warning in summary["warnings"])


@pytest.mark.parametrize(("service", "most"), [("fixed", 0.02), ("exponential", 0.06)])
def test_delay_window_on_workshop(service, most):
    result = simulate("workshop", {"servers.*.service": service}, algorithm="delay-window")
    assert result.error <= most
    assert result.allocation[:, 1] == pytest.approx(5, rel=0.05)
    assert result.summary["peak_in_flight"] <= 110


def test_delay_window_keeps_to_a_max_rate_and_gets_over_lost_jobs():
    crash = [{"name": "s", "at": 10, "back_at": 20}]
    file = flow(
        [{"route": "s", "max_rate": 5}, {"route": "s"}], {"s": 30}, algorithm="delay-window", faults={"crash": crash}
    )
    assert simulate(file).allocation[:, 0] == pytest.approx([5, 25], rel=0.03)


def test_a_weight_is_short_for_a_square_cost():
    result = simulate(share([{"weight": 2}, {"cost": "x^2 / weight", "weight": 2}, "x^2 / 6"]))
    assert result.allocation[:, 0] == pytest.approx([2, 1, 3], rel=1e-4)


@pytest.mark.realtime
def test_a_window_that_is_starved_by_timers_less_than_20_ms_late_says_so():
    summary = run(load("tandem", algorithm="delay-window", speed=600, duration=900)).summary
    assert summary["error"] > 0.03  # its queues run dry in half a millisecond, and a timer counts whole ones
    assert any("fell behind" in warning for warning in summary["warnings"])


def test_a_server_works_out_a_quadratic_cost_from_two_rounds_of_one_bit_price():
    """The server knows its own bits, so it knows each price. An agent's marginal cost at its demand is that price."""
    scenario = share(["2*x^2 + 0.5*x", "0.25*x^2 + 0.1*x"], {"x": 50}, rounds=2, parameters={"initial": 1})
    series = rows(simulate(scenario, saved=True).folder / "agent_series.csv")
    search, prices = PriceSearch([1.0]), []
    for _ in range(2):
        search.advance([0])  # the capacity is far from used
        prices += search.prices
    for agent, marginal_cost in {"a": [4, 0.5], "b": [0.5, 0.1]}.items():
        demands = [float(row["value"]) for row in series if row["agent"] == agent and row["round"] != "0"]
        assert np.polyfit(demands, prices, 1) == pytest.approx(marginal_cost)
