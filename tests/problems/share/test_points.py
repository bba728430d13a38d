"""Costs and utilities that are given as points."""

import csv
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import linprog

from apportion.deploy import load, run, solve
from apportion.scenarios.catalog import open_scenario
from apportion.scenarios.data import ScenarioData

from support import refusal, share, simulate, table, workbook, write

# Slopes 5 and 10, and 2 and 8. Of 25 units, b takes 10 at 2, a takes 10 at 5, and b takes 5 at 8.
A, B = [[0, 0], [10, 50], [20, 150]], [[0, 0], [10, 20], [20, 100]]


def pair(first=A, total=25, **keys):
    return share([first if isinstance(first, dict) else {"cost": first}, {"cost": B}], {"x": total}, **keys)


def in_a_table(cell, header="cost", delimiter=",", **entry):
    with Path("agents.csv").open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, delimiter=delimiter).writerows([["name", header], ["a", cell], ["b", str(B)]])
    servers = [{"name": "pool", "capacity": {"x": 25}}]
    return write({"algorithm": "one-bit-price", "servers": servers, "agents": [{"table": "agents.csv"} | entry]})


def answer(scenario):
    solution = solve(scenario)
    assert max(solution["certificate"].values()) < 1e-9
    return pytest.approx([*table(solution["optimum"]).ravel(), solution["optimal_objective"], solution["prices"]["x"]])


@pytest.mark.parametrize(
    "points",
    [
        A,
        A[::-1],
        A + A,
        [*A, [5, 25], [15, 100]],
        {"x": A},
        np.array(A),
        tuple(map(tuple, A)),
        "(0,0) (10,50) (20,150)",
    ],
    ids=["plain", "unsorted", "repeated", "in line", "by resource", "array", "tuples", "text"],
)
def test_the_cheapest_segments_fill_first(points):
    scenario = load(pair(), {"agents.a.cost": points})
    assert (answer(scenario), scenario.warnings) == ([10, 15, 110, 8], [])


@pytest.mark.parametrize(
    "cell",
    [
        "[[0, 0], [10, 50], [20, 150]]",
        "(0,0),(10,50),(20,150)",
        "0 0; 10 50; 20 150;",
        "0,0;10,50;20,150",
        "0, 0 | 10, 50 | 2e1, 1.5E2",
        "0:0 10:50 20:150",
        "0:0,10:50,20:150",
        "0 : 0, 10 : 50, 20 : 150",
        "0\t0\n10\t50\n20\t150",
        "(0; 0) (2,5; 12,5) (10; 50) (20; 150)",
        "0 0; 2,5 12,5; 10 50; 20 150; 30 1.500",
        "0 0; 2.5 12.5; 10 50; 20 150; 30 1,500",
    ],
)
def test_a_cell_may_spell_points_in_many_ways(cell):
    assert answer(load(in_a_table(cell))) == [10, 15, 110, 8]


def test_a_column_for_one_resource_a_workbook_and_a_given_decimal_mark():
    assert answer(load(in_a_table("0 0; 10,000 50; 20 150", "Cost.X", ";", decimal=","))) == [10, 15, 110, 8]
    Path("agents.xlsx").write_bytes(workbook([["name", "cost"], ["a", "0 0\n10 50\n20 150"], ["b", str(B)]]))
    assert answer(load("case.toml", {"agents": [{"table": "agents.xlsx"}]})) == [10, 15, 110, 8]


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        ("0 0; 10 1,500", 'the comma in "1,500" may be a decimal mark'),
        ("0 0 10 50", '"0 0 10 50" is not a point'),
        ("(0, 0) 10, 50", '"10, 50" is outside the brackets'),
        ("0 0; 10 $50", 'must be a finite number, not "$50"'),
        ("0 0; 10 50; 20 60", "is not convex near (10, 50)"),
    ],
)
def test_a_cell_that_cannot_be_read_is_named(cell, cause):
    message = refusal(in_a_table(cell))
    assert 'agents.csv, row 2, column "cost"' in message
    assert cause in message


@pytest.mark.parametrize(
    ("agent", "cause"),
    [
        ({"cost": [[0, 0], [10, 100], [20, 150]]}, "not convex near (10, 100): its slope goes from 10 to 5 there"),
        ({"utility": A}, "utility: is not concave near (10, 50): its slope goes from 5 to 10 there"),
        ({"cost": [*A, [10, 51]]}, "two values for one amount, at (10, 50) and (10, 51)"),
        ({"cost": [[1, 2], [1, 2]]}, "needs at least two different points, and has 1"),
        ({"cost": []}, "needs at least two different points, and has 0"),
        ({"cost": {}}, "must not be empty"),
        ({"cost": [[0, 10, 20], [0, 50, 150]]}, "point 1 must be two finite numbers"),
        ({"cost": [[0, 0], [1, float("nan")]]}, "point 2 must be two finite numbers"),
        ({"cost": [[0, 0], [True, 1]]}, "point 2 must be two finite numbers"),
        ({"cost": [[0, 0], [1e-300, 1e300]]}, "too steep"),
        ({"cost": [[i, i * i] for i in range(10_001)]}, "has 10,001 points, and the limit is 10,000"),
        ({"cost": [[i, i * i] for i in range(500)], "count": 40_000}, "more than the limit of 50,000,000"),
        ({"cost": {"y": A}}, 'cost.y: no resource is named "y"'),
        ({"cost": {"x": 3}}, "cost.x: must be points such as"),
        ({"cost": 3}, "cost: must be text in quotes, or points"),
        ({"cost": A, "min": 21}, "min.x: is 21, but the points go from 0 to 20"),
        ({"cost": A[1:], "max": 5}, "max.x: is 5, but the points go from 10 to 20"),
        ({"cost": [[0, 0], [1, 1]]}, "min and max are by default the first and the last"),
        ({"cost": A, "weight": 2}, "Give only one of them"),
        ({"cost": "_along(x,_curve_0_2)"}, "is not a function"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_points_that_make_no_cost_are_refused(agent, cause):
    assert cause in refusal(pair(agent))


def test_a_point_that_is_off_by_rounding_is_left_out_with_a_warning():
    scenario = load(pair([*A, [3.333, 16.67]]))
    assert answer(scenario) == [10, 15, 110, 8]
    assert ["Left out (3.333, 16.67)" in warning for warning in scenario.warnings] == [True]


def test_a_share_keeps_to_the_points_unless_its_bounds_go_beyond_them():
    assert answer(load(pair([[0, 0], [2, 1], [6, 5]]))) == [6, 19, 5 + 92, 8]
    assert answer(load(pair({"cost": [[0, 0], [2, 1], [6, 5]], "max": 100}))) == [25, 0, 24, 1]
    assert answer(load(pair([[12, 200], [13, 220], [14, 250]], 15))) == [12, 3, 206, 2]
    assert answer(load(pair({"cost": [[12, 200], [13, 220], [14, 250]], "min": 0}, 15))) == [0, 15, -40 + 60, 8]
    assert answer(load(pair([[-10, -90], [0, 0], [10, 100]], 5))) == [-10, 15, -90 + 60, 8]


def test_slopes_that_are_equal_on_paper_tie():
    costs = [[[0, 1e6 + 0.1], [0.3, 1e6 + 0.31], [9, 2e6]], [[0, 0], [0.9, 0.63], [9, 2e6]]]
    assert solve(load(share([{"cost": cost} for cost in costs], {"x": 0.5})))["unique"] is False


def test_each_resource_has_its_own_points_beside_formulas():
    agents = [{"cost": {"x": A, "y": B}}, {"cost": {"x": B}}, "y^2"]
    solution = solve(load(share(agents, {"x": 25, "y": 12})))
    assert table(solution["optimum"]) == pytest.approx(np.array([[10, 10], [15, 0], [0, 2]]))
    assert 'which of "x", "y" its points are for' in refusal(share([{"cost": A}, "y^2"], {"x": 5, "y": 5}))
    assert "given as points needs" in refusal(share([{"cost": {"x": A}}, "(x + y)^2"], {"x": 5, "y": 5}))


def random_case(seed, agents, most_points, key="cost"):
    """A scenario file and its least cost, by a linear program with a variable for each segment."""
    random, entries, widths, slopes, owners = np.random.default_rng(seed), [], [], [], []
    prices, scale = random.uniform(-5, 90, 3 * most_points), 10 ** random.uniform(-3, 3)
    starts = random.uniform(0, 20, (agents, 2)) * [scale, 1]
    for agent, start in enumerate(starts):
        width = random.uniform(0.1, 10, random.integers(1, most_points)) * scale
        slope = np.sort(random.choice(prices, len(width)))  # with ties
        points = np.cumsum([start, *zip(width, width * slope, strict=True)], axis=0) * [1, 1 if key == "cost" else -1]
        entries.append({"name": f"a{agent}", key: random.permutation(points).tolist()})
        widths, slopes, owners = [*widths, *width], [*slopes, *slope], owners + [agent] * len(width)
    inner = np.less(owners, agents // 2)
    limit = random.uniform(0.2, 0.9) * np.sum(widths, where=inner) if seed % 2 else np.sum(widths)
    total = random.uniform(0.05, 0.95) * (np.sum(widths, where=~inner) + limit * (seed % 2))
    servers = [{"name": "top", "capacity": {"x": total + starts[:, 0].sum()}}]
    if seed % 2:
        servers.append({"name": "inner", "parent": "top", "limit": {"x": limit + starts[: agents // 2, 0].sum()}})
        entries[: agents // 2] = [entry | {"server": "inner"} for entry in entries[: agents // 2]]
    bounds = [(0, width / scale) for width in widths]
    best = linprog(slopes, [1.0 * inner], limit / scale, [[1] * len(widths)], total / scale, bounds)
    algorithm = "safe-price" if seed % 2 else "one-bit-price"
    return write({"algorithm": algorithm, "servers": servers, "agents": entries}), starts[:, 1].sum() + best.fun * scale


@pytest.mark.parametrize("seed", [*range(12), *(pytest.param(i, marks=pytest.mark.exhaustive) for i in range(12, 500))])
def test_the_optimum_is_that_of_a_linear_program(seed):
    file, least = random_case(seed, 2 + seed % 11, [3, 12, 400][seed % 3], "utility" if seed % 4 > 1 else "cost")
    solution = solve(load(file))
    assert solution["optimal_objective"] == pytest.approx(least, rel=1e-8)
    assert max(solution["certificate"].values()) < 1e-6


def test_a_limit_on_a_weighted_sum():
    """With b held to 12, a takes 13."""
    scenario = load(pair(algorithm="admm"), {"servers.0.sums": [{"name": "s", "weights": {"b": 2}, "max": 24}]})
    solution = solve(scenario)
    assert [*table(solution["optimum"]).ravel(), solution["optimal_objective"]] == pytest.approx([13, 12, 80 + 36])
    assert max(solution["certificate"].values()) < 1e-6


def test_aimd_acts_on_points_as_on_the_same_cost_written_with_max():
    by_points = simulate(pair(algorithm="aimd"), rounds=200).allocation
    agents = [{"cost": cost, "max": 20} for cost in ("max(5*x, 10*x - 50)", "max(2*x, 8*x - 60)")]
    assert by_points == pytest.approx(simulate(share(agents, {"x": 25}, "aimd"), rounds=200).allocation)


@pytest.mark.parametrize("algorithm", ["one-bit-price", "safe-price", "admm"])
def test_the_algorithms_reach_the_optimum(algorithm):
    assert simulate(pair(algorithm=algorithm), rounds=80).allocation.ravel() == pytest.approx([10, 15], rel=1e-2)


@pytest.mark.long
@pytest.mark.parametrize("algorithm", ["aimd", "one-bit-price", "safe-price", "admm"])
def test_hundreds_of_points_on_a_parabola_give_what_the_parabola_does(algorithm):
    agents = [{"cost": [[x, weight * x * x] for x in np.linspace(0, 7, 701).tolist()]} for weight in (1, 2, 4)]
    result = simulate(share(agents, {"x": 7}, algorithm), rounds=3000 if algorithm == "aimd" else 80)
    assert result.allocation.ravel() == pytest.approx([4, 2, 1], rel=0.1 if algorithm == "aimd" else 1e-2)


@pytest.mark.long
def test_a_cluster_a_pack_the_run_folder_and_a_study_all_keep_the_points():
    apart = run(load(in_a_table(str(A)), rounds=60))
    assert apart.allocation.ravel() == pytest.approx([10, 15], rel=1e-2)
    np.testing.assert_array_equal(simulate(apart.folder).allocation, apart.allocation)
    np.testing.assert_array_equal(simulate(simulate(pair(), rounds=60).folder).allocation, apart.allocation)
    for file in (lambda: in_a_table("0 0; 10,000 50; 20 150", decimal=","), pair):
        assert answer(ScenarioData.of(open_scenario(file())).spelled_out().read()) == [10, 15, 110, 8]
