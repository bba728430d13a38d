"""Seeded smooth costs, separable and coupled, against a planted optimum and against cvxpy.

To plant an optimum, the shares and the prices are drawn first. Each cost then gets the linear term that makes the
Karush-Kuhn-Tucker conditions hold there. That works at scales at which a general solver has no digits left.
"""

import warnings

import cvxpy as cp
import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.optimize import linprog

from apportion.deploy import load, solve
from apportion.problems.scoring.certificate import Certificate

from support import share, table

CURVES = [  # strictly convex for u > 0: the formula, its value, its slope, and its form for cvxpy
    ("({})^2", lambda u: u**2, lambda u: 2 * u, cp.square),
    ("({})^4", lambda u: u**4, lambda u: 4 * u**3, lambda u: cp.power(u, 4)),
    ("({})^1.5", lambda u: u**1.5, lambda u: 1.5 * u**0.5, lambda u: cp.power(u, 1.5)),
    ("(-log({}))", lambda u: -np.log(u), lambda u: -1 / u, lambda u: -cp.log(u)),
    ("(-sqrt({}))", lambda u: -np.sqrt(u), lambda u: -0.5 / np.sqrt(u), lambda u: -cp.sqrt(u)),
    ("1 / ({})", lambda u: 1 / u, lambda u: -1 / u**2, cp.inv_pos),
    ("({0}) * log({0})", lambda u: u * np.log(u), lambda u: np.log(u) + 1, lambda u: -cp.entr(u)),
    ("exp({})", np.exp, np.exp, cp.exp),
]


def curve_of(curve, weight, mix, low, shift, names):
    """The text of weight · curve(mix · (x − low) + shift)."""
    parts = [f"{float(m)} * ({name} - {float(b)})" for m, b, name in zip(mix, low, names, strict=True) if m]
    return f"{float(weight)} * " + curve[0].format(" + ".join([*parts, str(shift)]))


def entry(terms, slopes, low, high, names, uses):
    used = np.flatnonzero(uses)
    return {
        "cost": " + ".join([*terms, *(f"{float(slopes[j])} * {names[j]}" for j in used)]),
        "min": {names[j]: float(low[j]) for j in used},
        "max": {names[j]: float(high[j]) for j in used if np.isfinite(high[j])},
    }


def draw_uses(random, agents, resources):
    uses = random.random((agents, resources)) < 0.8
    uses[0] = True
    uses[~uses.any(axis=1), 0] = True
    return uses


def draw_mixes(random, used, coupled):
    """A row for each curved term of one cost. With fewer rows than resources, some substitute for each other."""
    if coupled and random.random() < 0.8:
        return random.choice([1.0, 1.0, 2.0, 0.5], (random.integers(1, 4), len(used))) * used
    return np.eye(len(used))[used & (random.random(len(used)) < 0.8)]


def check_planted(seed):
    random = np.random.default_rng(seed)
    shape = agents, resources = random.integers(1, 9), random.integers(1, 4)
    names, spread, coupled = "xyz"[:resources], random.choice([0, 0, 1, 3]), random.random() < 0.7
    unit, money = 10.0 ** random.integers(-6, 7, resources), 10.0 ** random.integers(-9, 10)
    size = 10.0 ** random.integers(-spread, spread + 1, agents)
    uses = draw_uses(random, *shape)
    own_unit = size[:, None] * unit * uses
    best = own_unit * random.uniform(0.5, 2, shape)
    state = random.choice(["inside", "low", "high"], shape, p=random.choice([[0.6, 0.2, 0.2], [0.1, 0.45, 0.45]]))
    low = np.where(state == "low", best, own_unit * random.choice([0, 0, 0.3, -2], shape))
    high = np.where(state == "high", best, np.where(random.random(shape) < 0.5, np.inf, 2 * best))
    prices = money / unit * random.choice([1, 1, 3, -1, 0], resources)
    # An active bound has a multiplier, which may be 0. The marginal cost there is the price plus that multiplier.
    force = (1.0 * (state == "low") - (state == "high")) * money / unit * random.choice([0, 0.5, 1, 1e3], shape)

    entries, least_cost, turnover, curved = [], 0.0, 0.0, []
    for i in range(agents):
        constant = random.choice([0, 0, 1e12]) * money
        terms, slopes, mixes = [str(float(constant))], prices + force[i], draw_mixes(random, uses[i], coupled)
        for mix in mixes / unit / size[i]:
            # Without a maximum, exp would overflow within the reach of a small agent.
            curve = CURVES[random.integers(len(CURVES) - (spread > 0))]
            weight = money * size[i] * 10.0 ** random.integers(-min(spread, 2), 2 * spread + 1)
            shift = random.choice([0, 1]) if mix @ (best[i] - low[i]) else 1
            terms.append(curve_of(curve, weight, mix, low[i], shift, names))
            at = mix @ (best[i] - low[i]) + shift
            slopes = slopes - weight * curve[2](at) * mix
            least_cost, turnover = least_cost + weight * curve[1](at), turnover + weight * abs(curve[1](at))
        least_cost, turnover = least_cost + constant + slopes @ best[i], turnover + np.abs(slopes) @ best[i]
        entries.append(entry(terms, slopes, low[i], high[i], names, uses[i]))
        curved.append(mixes)
    capacity = best.sum(axis=0)
    solution = solve(load(share(entries, dict(zip(names, capacity.tolist(), strict=True)))))

    shares = table(solution["optimum"])
    assert shares.sum(axis=0) == pytest.approx(capacity, rel=1e-11, abs=0)
    assert ((low <= shares) & (shares <= high)).all()
    assert solution["optimal_objective"] == pytest.approx(least_cost, rel=1e-13, abs=1e-10 * (turnover + money))
    for mixes, moved, own in zip(curved, (shares - best) / unit, size, strict=True):  # the same in every optimum
        assert mixes @ moved == pytest.approx(0, abs=1e-6 * own + 1e-11 * size.max())
    above_low, marginals = uses & (state != "low"), prices + force
    last = np.max(marginals, axis=0, where=above_low, initial=-np.inf)
    expected = np.where(above_low.any(axis=0), last, np.min(marginals, axis=0, where=uses, initial=np.inf))
    # A price is known to a part of the slopes that cancel in it, and a small agent's share to a part of the total.
    doubt = 1e-9 + 1e-12 * 100.0**spread * size.max() / size.min()
    assert list(solution["prices"].values()) * unit / money == pytest.approx(expected * unit / money, abs=doubt)
    assert solution["unique"] == is_unique(curved, uses & (force == 0), state)
    assert Certificate(**solution["certificate"]).holds


def is_unique(curved, movable, state):
    """Whether no move keeps the totals and every curved term the same, and leaves bounds only where that is free."""
    agents, resources = movable.shape
    kept = np.vstack([block_diag(*curved), np.tile(np.eye(resources), agents)])
    bounds = np.column_stack([-1.0 * (movable & (state != "low")).ravel(), (movable & (state != "high")).ravel()])
    aim = np.random.default_rng(0).normal(size=agents * resources)
    return all(linprog(sign * aim, A_eq=kept, b_eq=np.zeros(len(kept)), bounds=bounds).fun > -1e-7 for sign in (1, -1))


def check_against_cvxpy(seed):
    random = np.random.default_rng(seed)
    shape = agents, resources = random.integers(2, 7), random.integers(1, 4)
    names, uses, coupled = "xyz"[:resources], draw_uses(random, *shape), random.random() < 0.7
    low = random.choice([0, 0, 0.25, -0.5], shape) * uses
    high = np.where(uses, low + random.choice([np.inf, np.inf, 1, 2], shape), 0)
    capacity = np.maximum(low.sum(axis=0), 0) + random.choice([0.5, 1, 3], resources)
    x, entries, cost = cp.Variable(shape), [], 0
    for i in range(agents):
        terms, slopes = [], random.integers(-1, 4, resources) * uses[i]
        for mix in draw_mixes(random, uses[i], coupled):
            curve, weight = CURVES[random.integers(len(CURVES))], random.choice([0.1, 1, 3])
            terms.append(curve_of(curve, weight, mix / 2, low[i], 0, names))
            cost += weight * curve[3](mix / 2 @ (x[i] - low[i]))
        cost += slopes @ x[i]
        entries.append(entry(terms, slopes, low[i], high[i], names, uses[i]))
    latecomer = {"cost": "0", "join": 10**6}  # with which those present may want less than the capacity
    solution = solve(load(share([*entries, latecomer], dict(zip(names, capacity.tolist(), strict=True)))))

    totals = np.minimum(capacity, high.sum(axis=0))
    other = cp.Problem(cp.Minimize(cost), [cp.sum(x, axis=0) == totals, x >= low, x <= np.minimum(high, 20)])
    with warnings.catch_warnings(action="ignore"):  # it warns of its last digits, which are not compared
        try:
            other.solve(cp.CLARABEL)
        except cp.SolverError:
            other.solve(cp.SCS, eps=1e-9)
    shares = table(solution["optimum"])[:-1]
    assert shares.sum(axis=0) == pytest.approx(totals, rel=1e-11)
    assert ((low <= shares) & (shares <= high)).all()
    assert solution["optimal_objective"] == pytest.approx(other.solution.opt_val, rel=1e-5, abs=1e-5)
    assert Certificate(**solution["certificate"]).holds


@pytest.mark.parametrize("seed", range(40))
def test_a_planted_optimum_is_found(seed):
    check_planted(seed)


@pytest.mark.parametrize("seed", range(20))
def test_against_cvxpy(seed):
    check_against_cvxpy(seed)


ILL_CONDITIONED = pytest.mark.xfail(
    reason="Coupled slopes cancel to 5 digits or more. The cost is right to 16 digits, but a share is off by over 1e-6",
    raises=AssertionError,
)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=[ILL_CONDITIONED] * (seed in (861, 901, 923))) for seed in range(40, 1040)]
)
def test_a_thousand_planted_optima_are_found(seed):
    check_planted(seed)


@pytest.mark.exhaustive
@pytest.mark.parametrize("seed", range(20, 520))
def test_five_hundred_against_cvxpy(seed):
    check_against_cvxpy(seed)
