"""Limits on weighted sums of the shares, and `admm`."""

import random

import cvxpy as cp
import numpy as np
import pytest

from apportion.deploy import InputError, load, run, solve
from apportion.problems.plan import make_plan
from apportion.problems.share.certificate import share_certificate
from apportion.servers.share.projection import Projection

from support import TESTS, imported, refusal, rows, share, simulate, table, write

AGENTS = [{"name": name, "cost": "x^2"} for name in "abc"]
FIRST_TWO = {"name": "west", "weights": {"a": 1, "b": 1}, "max": 4}
"""With a capacity of 9, the optimum is 2, 2 and 5. The price is 10, and that of the sum is −6."""


def limited(sums=(FIRST_TWO,), agents=AGENTS, server=None, **keys):
    server = {"name": "pool", "capacity": {"x": 9}, "sums": list(sums)} | (server or {})
    return write({"algorithm": "admm", "servers": [server], "agents": agents} | keys)


def grid():
    return imported("matpower", TESTS.parent / "examples" / "four_buses.m", lines="powermodels")[0]


def test_a_sum_that_binds_has_a_price():
    solution = solve(load(limited()))
    assert table(solution["optimum"])[:, 0] == pytest.approx([2, 2, 5], rel=1e-7)
    assert (solution["prices"]["x"], solution["sums"]["west"]["price"]) == pytest.approx((10, -6), rel=1e-7)
    assert (solution["unique"], solution["warnings"]) == (True, [])


def test_tied_linear_costs_are_unique_only_where_the_sums_pin_them_down():
    agents = [{"name": name, "cost": cost} for name, cost in zip("abc", ["x", "x", "2 * x"], strict=True)]
    assert not solve(load(limited(agents=agents)))["unique"]
    assert solve(load(limited([FIRST_TWO, {"weights": {"a": 1}, "min": 1, "max": 1}], agents)))["unique"]


SHAPES = [
    ("w * x^2", lambda x, w: w * x**2),
    ("w * x", lambda x, w: w * x),
    ("-9 * w * log(x)", lambda x, w: -9 * w * cp.log(x)),
    ("w * exp(x / 4)", lambda x, w: w * cp.exp(x / 4)),
    ("max(-x, w * x - 3, 9 * x - 30)", lambda x, w: cp.maximum(-x, w * x - 3, 9 * x - 30)),
]


@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=[pytest.mark.exhaustive] * (seed >= 8)) for seed in range(300)]
)
@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_random_sums_agree_with_cvxpy(seed):
    chance = random.Random(seed)
    inside = np.array([chance.uniform(0.5, 6) for _ in range(chance.randint(2, 9))])
    x, agents, sums, cost, is_limit = cp.Variable(len(inside), bounds=[0, 8]), [], [], 0, seed % 3 == 0
    limits = [cp.sum(x) <= inside.sum() if is_limit else cp.sum(x) == inside.sum()]
    for i in range(len(inside)):
        (formula, expression), w = chance.choice(SHAPES), chance.uniform(0.5, 4)
        agents.append({"name": f"a{i}", "cost": formula, "w": w, "max": 8})
        cost += expression(x[i], w)
    for _ in range(chance.randint(1, 6)):
        weights = np.array([chance.choice([0, 1, chance.uniform(-2, 2)]) for _ in inside], dtype=float)
        low, high = (float(weights @ inside + sign * chance.choice([0, 0.5, 3])) for sign in (-1, 1))
        sums.append({"weights": {f"a{i}": w for i, w in enumerate(weights.tolist())}, "min": low, "max": high})
        limits += [weights @ x >= low, weights @ x <= high]
    amounts = {"x": float(inside.sum())}
    server = {"capacity": {}, "limit": amounts} if is_limit else {"capacity": amounts}
    solution = solve(load(limited(sums, agents, server)))
    least = cp.Problem(cp.Minimize(cost), limits).solve(solver=cp.CLARABEL)
    assert (solution["optimal_objective"], solution["warnings"]) == (pytest.approx(least, rel=1e-6, abs=1e-5), [])


@pytest.mark.parametrize(
    ("shares", "price", "sum_price", "holds"),
    [([2, 2, 5], 10, -6, True), ([3, 3, 3], 6, 0, False), ([1, 1, 7], 14, -12, False), ([2, 2, 5], 10, -5, False)],
    ids=["the optimum", "over the sum", "a price with room to spare", "a wrong price"],
)
def test_the_certificate_holds_only_for_the_optimum(shares, price, sum_price, holds):
    allocation, prices = np.array(shares, dtype=float)[:, None], np.array([[price]], dtype=float)
    problem, cost = load(limited()).problem, float((allocation**2).sum())
    assert share_certificate(problem, np.ones(3, bool), allocation, cost, prices, np.array([sum_price])).holds == holds


@pytest.mark.parametrize("seed", range(10))
def test_the_projection_is_the_nearest_point_from_any_start(seed):
    chance = np.random.default_rng(seed)
    weights = chance.normal(size=(12, 6))
    weights[1], weights[2] = -3 * weights[0], 0
    low, high = -chance.uniform(0, 2, 12), chance.uniform(0, 2, 12)
    aim, old = chance.normal(size=6) * 4, chance.normal(size=12) * (chance.random(12) < 0.4)
    multipliers = Projection(weights).multipliers(aim + old @ weights, old, low, high)
    point = cp.Variable(6)
    cp.Problem(cp.Minimize(cp.sum_squares(point - aim)), [low <= weights @ point, weights @ point <= high]).solve(
        cp.CLARABEL
    )
    assert aim + multipliers @ weights == pytest.approx(point.value, abs=1e-3)


@pytest.mark.parametrize("clock", ["lockstep", "wall"])
@pytest.mark.parametrize("crashed", ["pool", "control-unit", "a"])
def test_admm_keeps_to_a_sum_and_gets_over_loss_and_a_crash(crashed, clock):
    faults = {"loss": 0.2, "crash": [{"name": crashed, "at": 50, "back_at": 70}]}
    result = simulate(limited(clock=clock, faults=faults))
    assert (result.summary["converged"], result.summary["sums"]["west"]["value"]) == (True, pytest.approx(4, rel=1e-4))


def test_a_run_that_breaches_a_small_sum_has_not_converged_however_small_its_error():
    agents = [{"name": "a", "cost": "(x - 0.002)^2"}, {"name": "b", "cost": "0", "min": 8, "max": 8}]
    sums, server = [{"name": "tiny", "weights": {"a": 1}, "max": 0.001}], {"capacity": {}, "limit": {"x": 9}}
    summary = simulate(limited(sums, agents, server, rounds=1, parameters={"penalty": 1e-6})).summary
    assert (summary["error"] < 0.001, summary["overload"], summary["converged"]) == (
        True,
        pytest.approx(1, abs=0.01),
        False,
    )


def test_admm_follows_a_schedule_and_agents_that_come_and_go():
    agents = [AGENTS[0], AGENTS[1] | {"join": 100, "leave": 300}, AGENTS[2]]
    summary = simulate(limited(agents=agents, server={"schedule": [{"at": 200, "x": 3}]})).summary
    ends = [table(phase["allocation"])[:, 0].tolist() for phase in summary["phases"]]
    assert ends == [pytest.approx(each, rel=1e-4) for each in ([4, 5], [2, 2, 5], [1, 1, 1], [1.5, 1.5])]


@pytest.mark.parametrize(("scenario", "changes"), [("cloud", {}), ("cloud", {"fan_in": 8})])
def test_admm_solves_a_problem_with_no_sums(scenario, changes):
    assert simulate(scenario, changes, algorithm="admm", rounds=150).error < 1e-4


def test_admm_leaves_a_limit_unused_where_nobody_wants_it():
    file = share(["(x - 1)^2", "(x - 2)^2"], algorithm="admm", servers=[{"name": "pool", "limit": {"x": 10}}])
    assert simulate(file).allocation[:, 0] == pytest.approx([1, 2])


def test_a_generator_keeps_its_cost_and_the_server_the_network():
    scenario = load(grid(), {"parameters.penalty": 0.5})
    changed = load("imported.toml", {"parameters.penalty": 0.5, "agents.gen-2.cost": "7 * power^2"})
    before, after = (
        {name: repr(each.config) for name, each in make_plan(one, 3).roles.items()} for one in (scenario, changed)
    )
    assert [name for name in before if before[name] != after[name]] == ["gen-2"]
    own = make_plan(scenario, 3).roles["gen-3"].config.rule.settings["weights"]
    assert np.array_equal(own, scenario.problem.sums.weights[:, [2]])


def test_the_cluster_gives_the_simulators_result_and_the_report_shows_the_lines():
    scenario = load(grid(), rounds=150, patience=20)
    cluster, simulated = run(scenario), run(scenario, sim=True)
    for name in ("agent_series.csv", "lines.csv"):
        assert rows(cluster.folder / name) == rows(simulated.folder / name)
    assert (cluster.summary["processes"], cluster.summary["converged"]) == (5, True)
    assert "The fullest lines" in (cluster.folder / "report.html").read_text(encoding="utf-8")


def test_another_capacity_scales_the_loads():
    scenario = load(grid(), {"servers.grid.capacity.power": 80})
    assert "scaled to the capacity of 80" in scenario.warnings[0]
    assert solve(scenario)["lines"]["line-4"]["flow"] == pytest.approx(60 / 4)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"sums": [{"weights": {"aa": 1}, "max": 1}]}, 'sums[0].weights: no agent is named "aa"'),
        ({"sums": [{"weights": {"a": 1}}]}, "needs a max, a min or both"),
        ({"sums": [{"weights": {"a": 1}, "min": 2, "max": 1}]}, "below its min of 2"),
        ({"sums": [FIRST_TWO, FIRST_TWO]}, "duplicate name"),
        ({"algorithm": "safe-price"}, "Use admm"),
        ({"fan_in": 2}, "with a fan_in"),
        (
            {"server": {"capacity": {"x": 9, "y": 1}}, "agents": [{"name": "a", "cost": "x^2 + y^2"}]},
            "several resources",
        ),
        ({"server": {"buses": [{"name": 1, "load": 9}]}}, "agents[0].bus: is missing"),
        ({"agents": [AGENTS[0] | {"bus": 1}]}, "no server has them"),
    ],
)
def test_sums_that_make_no_sense_are_refused(keys, cause):
    assert cause in refusal(limited(**keys))


def test_sums_that_cannot_be_met_are_named():
    with pytest.raises(InputError, match='"west" is 6 against 4'):
        solve(load(limited(agents=[*AGENTS[:2], AGENTS[2] | {"max": 3}])))
