import numpy as np
import pytest
from scipy.optimize import LinearConstraint, minimize

from apportion.deploy import InputError, load, solve
from apportion.problems.scoring.certificate import Certificate

from support import TESTS, flow, imported, public_data, share, table


def test_cloud():
    solution = solve(load("cloud"))
    assert solution["optimal_objective"] == pytest.approx(42.694065, abs=5e-7)
    assert solution["prices"] == pytest.approx({"cpu": 2.191381, "memory": 3.206181}, abs=5e-7)
    assert solution["unique"]


def test_parking_is_unique_only_in_the_sum():
    solution = solve(load("parking"))
    assert table(solution["optimum"]).sum(axis=1) == pytest.approx(
        np.repeat([0.81084, 0.91280, 0.94302], 300), abs=5e-6
    )
    assert list(solution["prices"].values()) == pytest.approx([1.0774] * 2, abs=5e-5)
    assert not solution["unique"]


def test_workshop_gives_tables_4_and_6_to_their_printed_digits():
    solution = solve(load("workshop"))
    rates = "3.427 3.798 5.258 3.699 3.699 2.742 3.427 2.465 12.319 4.933 5.730 11.268 2.602 5.730 2.681"
    waiting = [5.698, 0, 6.088, 7.607, 8.874, 17.508, 0, 0, 13.517, 0, 15.708, 0]
    assert [f"{each['rate']:.3f}" for each in solution["optimum"].values()] == rates.split()
    assert [each["queued"] for each in solution["servers"].values()] == pytest.approx(waiting, abs=1e-3)
    assert table(solution["optimum"])[:, 1] == pytest.approx(5)


@pytest.mark.parametrize(
    ("agents", "expected", "unique"),
    [
        (["x^2", "2 * x^2"], [4, 2], True),
        ([{"cost": "x^2", "max": 1}, "2 * x^2"], [1, 5], True),
        (["x^2", {"cost": "100 * x", "min": 2}], [4, 2], True),
        (["x^2", "4 * x"], [2, 4], True),
        (["x", "2 * x"], [6, 0], True),
        (["x", "x"], [3, 3], False),
        ([{"cost": "x", "max": 3}, {"cost": "x", "max": 3}], [3, 3], True),
        (["-log(x)", "-2 * log(x)"], [2, 4], True),
        (["x * log(x)", "x * log(x / 2)"], [2, 4], True),
        (["exp(100 * x)", "exp(100 * (x - 1))"], [2.5, 3.5], True),
        ([{"cost": "x^2", "max": 99}, {"cost": "20 * x", "min": -9}], [10, -4], True),
        (["x^2"], [6], True),
    ],
)
def test_separable_costs_against_hand_calculation(agents, expected, unique):
    solution = solve(load(share(agents)))
    assert (table(solution["optimum"]).ravel(), solution["unique"]) == (pytest.approx(expected, abs=1e-9), unique)


@pytest.mark.parametrize("seed", range(8))
def test_coupled_costs_against_a_general_solver(seed):
    random = np.random.default_rng(seed)
    a, b, c = random.uniform(0.2, 3, (3, 5))
    low, high, capacity = random.uniform(0, 0.7, 5), random.uniform(1.3, 3, 5), [6.0, 4.0]
    formula = "a * (x + b * y)^2 + c * x^4 + exp(y)"
    agents = [{"cost": formula, "a": a[i], "b": b[i], "c": c[i], "min": low[i], "max": high[i]} for i in range(5)]
    solution = solve(load(share(agents, dict(zip("xy", capacity, strict=True)))))
    other = minimize(
        lambda v: (a * (v[::2] + b * v[1::2]) ** 2 + c * v[::2] ** 4 + np.exp(v[1::2])).sum(),
        np.ones(10),
        method="SLSQP",
        jac="cs",
        bounds=np.repeat(np.column_stack([low, high]), 2, axis=0),
        constraints=LinearConstraint(np.tile(np.eye(2), 5), capacity, capacity),
        options={"ftol": 1e-12, "maxiter": 500},
    )
    assert solution["optimal_objective"] == pytest.approx(other.fun, rel=1e-8)
    assert table(solution["optimum"]).ravel() == pytest.approx(other.x, abs=1e-4)
    assert solution["unique"]


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_coupled_costs_in_any_units(scale):
    agents = ["x^2 + x * y + y^2", "2 * (x^2 + x * y + y^2)", "z^2"]
    solution = solve(load(share(agents, {"x": 6 * scale, "y": 3 * scale, "z": 1})))
    expected = np.array([[4 * scale, 2 * scale, 0], [2 * scale, scale, 0], [0, 0, 1]])
    assert table(solution["optimum"]) == pytest.approx(expected, rel=1e-7)


def test_a_cost_that_overflows_at_the_optimum_is_refused():
    with pytest.raises(InputError, match='the cost of "a" is not finite at the optimum'):
        solve(load(share(["exp(500 * x)", {"cost": "x", "max": 1}])))


def test_while_agents_come_and_go_it_is_each_ones_mean_while_present():
    solution = solve(
        load(share(["x^2", {"cost": "x^2", "join": 50}, {"cost": "x^2", "max": 1, "leave": 10}], rounds=99))
    )
    assert [(each["start"], each["agents"]) for each in solution["phases"]] == [(0, 2), (10, 1), (50, 2)]
    assert table(solution["optimum"]).ravel() == pytest.approx([0.1 * 5 + 0.4 * 6 + 0.5 * 3, 3, 1])


@pytest.mark.parametrize(
    ("agents", "rates", "expected"),
    [
        (
            [{"route": "s t"}, {"route": "s"}, {"route": "t"}],
            {"s": 50, "t": 50},
            [[50 / 3, 10], [100 / 3, 10], [100 / 3, 10]],
        ),
        ([{"route": "s", "queue_limit": 30}, {"route": "s"}], {"s": 8, "idle": 1}, [[6, 30], [2, 10]]),
        ([{"route": "s", "max_rate": 1}, {"route": "s"}], {"s": 6}, [[1, 2], [5, 10]]),
        ([{"route": "s", "max_rate": 1}], {"s": 6}, [[1, 0]]),
        ([{"route": "s t s"}, {"route": "s"}], {"s": 8, "t": 99}, [[2, 10], [4, 10]]),
        ([{"route": "s t"}, {"route": "t s"}], {"s": 8, "t": 8}, [[4, 10], [4, 10]]),
        ([{"route": "s t"}, {"route": "t"}], {"s": 0.02, "t": 20_000}, [[0.02, 10], [19_999.98, 10]]),
    ],
)
def test_flows_against_hand_calculation(agents, rates, expected):
    assert table(solve(load(flow(agents, rates)))["optimum"]) == pytest.approx(np.array(expected), rel=1e-7, abs=1e-7)


def certified(scenario):
    solution = solve(load(scenario))
    assert Certificate(**solution["certificate"]).holds
    return solution


def test_kinked_costs_hand_out_the_capacity_and_no_more():
    """The first 20 GPUs of each cost at most 3, 6 and 12. The cheapest 70 end on the first agent's slope of 8."""
    solution = certified(TESTS / "cases" / "piecewise.toml")
    assert table(solution["optimum"]).ravel() == pytest.approx([40, 20, 10], rel=1e-12)
    assert solution["optimal_objective"] == pytest.approx(320, rel=1e-12)
    assert (solution["prices"], solution["unique"]) == ({"gpu": 8}, True)


def test_the_one_generator_that_runs_sets_the_price():
    solution = certified(imported("matpower", TESTS / "cases" / "one-supplier.m")[0])
    assert table(solution["optimum"]).ravel().tolist() == [100, 0]
    assert (solution["prices"], solution["optimal_objective"], solution["unique"]) == ({"power": 10}, 1000, True)


@pytest.mark.parametrize(
    ("agents", "expected", "price", "unique"),
    [
        (["x", "2 * x"], [6, 0], 1, True),
        (["x^2", "20 * x"], [6, 0], 12, True),
        (["x^2"], [6], 12, True),
        (["0 * x", "x^2"], [6, 0], 0, True),
        (["0 * x", "0 * x", "x"], [3, 3, 0], 0, False),
        (["(x - 2)^2", "(x - 4)^2"], [2, 4], 0, True),
        (["max(x, 5 * x - 8)", "max(2 * x, 7 * x - 20)"], [2, 4], 2, True),  # any price from 2 to 5 clears
        (["max(x, 3 * x - 2)", "max(x, 3 * x - 2)"], [3, 3], 3, False),
        (["sqrt((x - 2)^2)", "x / 2"], [2, 4], 0.5, True),
        ([{"cost": "x", "max": 2}, {"cost": "3 * x", "max": 4}], [2, 4], 3, True),
        ([{"cost": "x^2", "min": 2}, {"cost": "max(x, 3 * x - 8)", "min": 4}], [2, 4], 3, True),
        ([{"cost": "x^2", "min": 6}, "x^1.1"], [6, 0], 0, True),
        ([{"cost": "x", "min": 6, "max": 6}], [6], 0, True),
        (["1e15 + x^2", "2 * x^2"], [4, 2], 8, True),
        (["1e-9 * x^2", "1e9 * x^2"], [6, 6e-18], 12e-9, True),
        (["x", "(1 + 1e-10) * x"], [6, 0], 1, True),
    ],
)
def test_the_price_is_the_cost_of_the_last_unit_or_else_of_the_next(agents, expected, price, unique):
    solution = certified(share(agents))
    assert table(solution["optimum"]).ravel() == pytest.approx(expected, rel=1e-12, abs=1e-13)
    assert solution["prices"]["x"] == pytest.approx(price, rel=1e-12, abs=0 if price else 1e-13)
    assert solution["unique"] == unique


@pytest.mark.parametrize(
    ("agents", "expected", "prices"),
    [
        (["(x + y)^2", "100 * (x + y)"], [[6, 3], [0, 0]], [18, 18]),
        (["(x + y)^2"], [[6, 3]], [18, 18]),
        (["(x + y)^2 + x", "(x + y)^2 + y"], [[1.25, 3], [4.75, 0]], [9.5, 8.5]),
        ([{"cost": "(x + y)^2", "max": 1}, "(x + y)^2"], [[1, 1], [5, 2]], [14, 14]),
        ([{"cost": "(x + y)^2", "min": {"y": 3}}, "(x + y)^2 + y"], [[1.5, 3], [4.5, 0]], [9, 9]),
    ],
)
def test_coupled_costs_at_their_bounds(agents, expected, prices):
    solution = certified(share(agents, {"x": 6, "y": 3}))
    assert table(solution["optimum"]) == pytest.approx(np.array(expected), abs=1e-10)
    assert (list(solution["prices"].values()), solution["unique"]) == (pytest.approx(prices, rel=1e-10), True)


@pytest.mark.parametrize(
    ("agents", "rates", "queued"),
    [
        ([{"route": "s t"}], {"s": 1, "t": 1.00001}, [10, 0]),
        ([{"route": "s t"}], {"s": 8, "t": 8}, [5, 5]),
        ([{"route": "s", "max_rate": 6}], {"s": 6}, [0]),
        ([{"route": "s", "max_rate": 5.9999}], {"s": 6}, [0]),
        ([{"route": "s", "queue_limit": 1e-6}, {"route": "t", "queue_limit": 1e6}], {"s": 1e3, "t": 1}, [1e-6, 1e6]),
    ],
)
def test_jobs_wait_only_at_full_servers(agents, rates, queued):
    assert table(certified(flow(agents, rates))["servers"]).ravel() == pytest.approx(queued, rel=1e-10, abs=0)


@pytest.mark.parametrize("name", ["cloud", "parking", "tandem", "shifts", "workshop"])
def test_built_in_scenarios_are_certified(name):
    assert Certificate(**solve(load(name))["certificate"]).holds


@pytest.mark.parametrize(
    ("case", "least_cost"),
    [
        ("case5_pjm", 14_810.0),
        ("case24_ieee_rts", 61_001.24),
        ("case30_as", 767.60),
        ("case39_epri", 132_279.5),
        ("case118_ieee", 93_026.73),
        ("case200_activ", 27_479.64),
    ],
)
def test_pglib_cases_are_certified(case, least_cost):
    solution = certified(imported("matpower", public_data(f"power/pglib_opf_{case}.m"))[0])
    assert solution["optimal_objective"] == pytest.approx(least_cost, rel=5e-7, abs=0.005)
