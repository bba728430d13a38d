"""The optimum under limits that nest, against cvxpy on seeded trees, and against cases that can be solved on paper."""

import contextlib
import warnings

import cvxpy as cp
import numpy as np
import pytest

from apportion.deploy import InputError, load, solve
from apportion.problems.scoring.certificate import Certificate
from apportion.problems.share.certificate import share_certificate

from limits import FEEDERS, STEADY, feeders
from support import table, write

TERMS = [  # of a cost: the formula, and its form for cvxpy
    ("-{a} * log(0.1 + {u})", lambda a, u: -a * cp.log(0.1 + u)),
    ("-{a} * sqrt(0.01 + {u})", lambda a, u: -a * cp.sqrt(0.01 + u)),
    ("({u} - {a})^2", lambda a, u: cp.square(u - a)),
    ("-{a} * ({u})", lambda a, u: -a * u),
    ("{a} * ({u})", lambda a, u: a * u),
    ("max(-{a} * ({u}), -{a} - ({u}))", lambda a, u: cp.maximum(-a * u, -a - u)),
]


def check_against_cvxpy(seed):
    """Small whole numbers make ties, limits that add up to their parent's, and bounds that leave no choice."""
    random = np.random.default_rng(seed)
    names, size, agents = list("xy"[: random.integers(1, 3)]), random.integers(1, 6), random.integers(1, 8)
    is_coupled = len(names) > 1 and random.random() < 0.6
    parents, homes = [-1, *(random.integers(i) for i in range(1, size))], random.integers(size, size=agents)
    low = random.choice([0, 0, 0, 1, -1], (agents, len(names)))
    high = low + random.choice([0, 2, 5, np.inf, np.inf], low.shape)
    x, free, entries, cost = cp.Variable(low.shape), low < high, [], 0
    for i in range(agents):
        mixes = np.vstack([np.eye(len(names)), *[np.ones(len(names))] * is_coupled])[
            random.integers(2) * 2 * is_coupled :
        ]
        texts = []
        for mix in mixes:
            (text, form), a = TERMS[random.integers(len(TERMS) - is_coupled)], int(random.integers(1, 6))
            texts.append(text.format(a=a, u=" + ".join(f"({names[j]} - {low[i, j]})" for j in np.flatnonzero(mix))))
            cost += form(a, mix @ (x[i] - low[i]))
        bounds = {"min": dict(zip(names, low[i].tolist(), strict=True))}
        bounds["max"] = {name: most for name, most in zip(names, high[i].tolist(), strict=True) if most < np.inf}
        entries.append({"server": f"s{homes[i]}", "cost": " + ".join(texts)} | bounds)
    servers, constraints = [], [x[free] >= low[free], x[free] <= np.minimum(high, 100)[free], x[~free] == low[~free]]
    for s in range(size):
        server, inside = {"name": f"s{s}"} | ({"parent": f"s{parents[s]}"} if s else {}), {s}
        for below in range(s, size):
            inside |= {below} if parents[below] in inside else set()
        for j, name in enumerate(names):
            key = random.choice(["limit", "capacity", ""], p=[0.75, 0.05, 0.2] if s else [0.7, 0.3, 0])
            total, amount = np.isin(homes, list(inside)) @ x[:, j], int(random.integers(1, 6 if s else 12))
            if key:
                server.setdefault(str(key), {})[name] = amount
                constraints.append(total <= amount if key == "limit" else total == amount)
        servers.append(server)
    problem = cp.Problem(cp.Minimize(cost), constraints)
    with warnings.catch_warnings(action="ignore"):
        with contextlib.suppress(cp.SolverError):
            problem.solve(cp.CLARABEL)
        if problem.status not in (cp.OPTIMAL, cp.INFEASIBLE):
            problem.solve(cp.SCS, eps=1e-9)
    file = write({"algorithm": "safe-price", "servers": servers, "agents": entries})
    if problem.status.startswith("infeasible"):
        with pytest.raises(InputError, match="add up to"):
            load(file)
        return
    solution = solve(load(file))
    assert Certificate(**solution["certificate"]).holds, solution["certificate"]
    assert solution["optimal_objective"] == pytest.approx(problem.value, rel=1e-5, abs=1e-5)
    if solution["unique"]:
        found = np.array([[own[name] for name in names] for own in solution["optimum"].values()])
        assert found == pytest.approx(x.value, abs=0.01)


@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=[pytest.mark.exhaustive] * (seed >= 40)) for seed in range(1000)]
)
def test_random_trees_agree_with_cvxpy(seed):
    check_against_cvxpy(seed)


def test_each_stretch_of_a_schedule_has_its_own_optimum():
    before, after = solve(load(feeders()))["phases"]
    assert (before["end"], table(before["optimum"])[:, 0]) == (200, pytest.approx([5, 15, 10, 20]))
    assert table(after["optimum"])[:, 0] == pytest.approx([2, 6, 2, 4])


def test_a_full_server_has_a_price_of_its_own_and_one_with_room_has_its_parents():
    prices = solve(load(feeders(), STEADY))["server_prices"]
    assert [own["power"] for own in prices.values()] == pytest.approx([-1 / 10, -1 / 5, -1 / 10])


def test_a_limit_need_not_be_used_up():
    agents = [{"utility": "6 * power - power^2", "server": "north"}]
    solution = solve(load(feeders(agents=agents), STEADY))
    assert (table(solution["optimum"])[0, 0], solution["prices"]) == (pytest.approx(3), {"power": 0})


@pytest.mark.parametrize(
    ("shares", "prices", "fails"),
    [
        ([5, 15, 10, 20], [-0.1, -0.2, -0.1], None),
        ([50 / 7, 150 / 7, 50 / 7, 100 / 7], [-0.14] * 3, "violation"),  # best if north had no limit
        ([4, 12, 34 / 3, 68 / 3], [-3 / 34, -0.25, -3 / 34], "gap"),  # north has a price of its own, and room
        ([5, 15, 8, 16], [-0.125, -0.2, -0.125], "gap"),  # so has the site
        ([2.5, 7.5, 40 / 3, 80 / 3], [-0.4, -0.4, -0.075], "gap"),  # south is full, at a price above its parent's
    ],
)
def test_the_certificate_refuses_shares_that_are_each_best_at_the_wrong_prices(shares, prices, fails):
    problem = load(write(FEEDERS), STEADY).problem
    objective = -np.dot([1, 3, 1, 2], np.log(shares))
    found = share_certificate(problem, np.ones(4, bool), np.c_[shares].astype(float), objective, np.c_[prices])
    assert [key for key, figure in found._asdict().items() if figure > 1e-6] == ([fails] if fails else [])
