"""The DC optimal power flow, against a model in the buses' angles that shares no code with the product's."""

import json
import random

import cvxpy as cp
import numpy as np
import pytest

from apportion.deploy import InputError, load, solve

from support import apportion, imported, public_data, rows, simulate

MODELS = ["powermodels", "matpower"]


def case(buses, generators, branches):
    """Buses are (number, type, load, shunt), generators (bus, most, a, b), and branches as `branch` makes them."""
    matrices = {
        "bus": [[number, kind, load_mw, 0, shunt] for number, kind, load_mw, shunt in buses],
        "gen": [[bus, 0, 0, 0, 0, 1, 100, 1, most, 0] for bus, most, _, _ in generators],
        "gencost": [[2, 0, 0, 3, a, b, 0] for _, _, a, b in generators],
        "branch": branches,
    }
    texts = {name: ";\n".join(" ".join(map(str, row)) for row in matrix) for name, matrix in matrices.items()}
    return "mpc.baseMVA = 100;\n" + "".join(f"mpc.{name} = [{text}];\n" for name, text in texts.items())


def branch(start, end, rating=0, *, r=0, x=0.1, tap=0, shift=0, status=1, angle=360):
    return [start, end, r, x, 0, rating, 0, 0, tap, shift, status, -angle, angle]


TWO_BUSES = [(1, 3, 0, 0), (2, 1, 70, 0)]
CHEAP_AND_DEAR = [(1, 100, 0, 8), (2, 100, 0, 20)]


def random_case(seed):
    """Up to three islands, with parallel lines, lines out of service, negative reactances, taps, shifts and shunts."""
    chance, buses, generators, branches = random.Random(seed), [], [], []
    for island in range(chance.randint(1, 3)):
        numbers = [100 * island + 3 * i + 1 for i in range(chance.randint(2, 9))]
        for i, number in enumerate(numbers):
            buses.append((number, 1, chance.uniform(0, 60), chance.choice([0, 0, 3])))
            if not i or chance.random() < 0.7:
                slope = chance.choice([0, 10, 10, chance.uniform(5, 60)])
                generators.append((number, chance.uniform(80, 400), chance.choice([0, chance.uniform(0, 0.1)]), slope))
        pairs = [(number, chance.choice(numbers[:i])) for i, number in enumerate(numbers) if i]
        for i, ends in enumerate(pairs + [chance.sample(numbers, 2) for _ in numbers]):
            figures = {"r": chance.uniform(0, 0.05), "x": chance.uniform(0.05, 0.3), "angle": chance.choice([360, 8])}
            figures |= {"tap": chance.choice([0, 0.95]), "shift": chance.choice([0, 0, 0, 1.5])}
            if i >= len(pairs):
                figures |= {"x": chance.choice([figures["x"]] * 5 + [-1.7]), "status": chance.choice([1, 1, 0])}
            branches.append(branch(*ends, chance.choice([0, chance.uniform(30, 120)]), **figures))
    return [*buses, (999, 4, 50, 0)], [*generators, (999, 100, 0, 1)], [*branches, branch(1, 999)]


def by_angles(buses, generators, branches, model, more=None):
    """The least cost, or None if the case has no solution. `more` is a further load by bus."""
    loads = {
        number: load_mw + shunt + (more or {}).get(number, 0) for number, kind, load_mw, shunt in buses if kind != 4
    }
    angles, balance, limits, cost = (
        {bus: cp.Variable() for bus in loads},
        {bus: -mw for bus, mw in loads.items()},
        [],
        0,
    )
    for bus, most, a, b in (each for each in generators if each[0] in loads):
        power = cp.Variable(bounds=[0, most])
        balance[bus], cost = balance[bus] + power, cost + a * power**2 + b * power
    for start, end, r, x, _, rating, _, _, tap, shift, status, _, angle in branches:
        if status and end in loads:
            apart = (angles[start] - angles[end]) / 100
            flow = 100 * (
                apart * x / (r**2 + x**2) if model == "powermodels" else (apart - np.radians(shift)) / (x * (tap or 1))
            )
            balance[start], balance[end] = balance[start] - flow, balance[end] + flow
            limits += [cp.abs(flow) <= rating] * (rating > 0) + [cp.abs(apart) <= np.radians(angle)] * (angle < 360)
    problem = cp.Problem(cp.Minimize(cost), limits + [each == 0 for each in balance.values()])
    problem.solve(solver=cp.CLARABEL, tol_gap_abs=1e-9, tol_gap_rel=1e-10, tol_feas=1e-10)
    return None if "infeasible" in problem.status else problem.value


@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=[pytest.mark.exhaustive] * (seed >= 8)) for seed in range(300)]
)
@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_a_random_grid_has_the_least_cost_and_prices_that_support_it(seed):
    parts, model = random_case(seed), MODELS[seed % 2]
    if (least := by_angles(*parts, model)) is None:
        with pytest.raises(InputError, match=r"no shares keep every line|give at most"):
            solve(load(imported("matpower", case(*parts), lines=model)[0]))
        return
    file, _, _ = imported("matpower", case(*parts), lines=model)
    solution = solve(load(file))
    assert (solution["optimal_objective"], solution["warnings"]) == (pytest.approx(least, rel=1e-7, abs=1e-5), [])
    more = {int(bus): random.Random(bus).uniform(-0.1, 0.1) for bus in solution["bus_prices"]}
    rise = sum(solution["bus_prices"][str(bus)] * amount for bus, amount in more.items())
    assert -1e-4 <= by_angles(*parts, model, more) - least - rise <= 0.05
    net = {bus: -load_mw - shunt for bus, kind, load_mw, shunt in parts[0] if kind != 4}
    for (bus, *_), share in zip(parts[1], solution["optimum"].values(), strict=False):
        net[bus] += share["power"]
    for line in solution["lines"].values():
        net[int(line["from"])] -= line["flow"]
        net[int(line["to"])] += line["flow"]
    assert list(net.values()) == pytest.approx([0] * len(net), abs=1e-6)
    summary = simulate(file).summary
    assert summary["objective"] == pytest.approx(least, rel=1e-3, abs=0.01)
    assert (summary["converged"], summary["overload"] <= 0.01) == (True, True)


def test_one_line_parts_the_prices_and_an_import_without_lines_warns_of_it():
    text = case(TWO_BUSES, CHEAP_AND_DEAR, [branch(1, 2, 25)])
    _, document, notes = imported("matpower", text, "two.m")
    assert (document["algorithm"], "lines" in document["servers"][0]) == ("one-bit-price", False)
    assert ("70 MW on line-1, from bus 1 to bus 2, whose limit is 25 MW" in notes, "--lines" in notes) == (True, True)
    apportion("import", "matpower", "two.m", "--lines", "matpower", "-o", "two.toml")
    solution = json.loads(apportion("solve", "two.toml", "--json", "--out", "out").stdout)
    assert solution["optimal_objective"] == pytest.approx(25 * 8 + 45 * 20)
    assert solution["bus_prices"] == pytest.approx({"1": 8, "2": 20})
    assert [(row["name"], float(row["flow"])) for row in rows("out/lines.csv")] == [("line-1", pytest.approx(25))]


def test_no_warning_where_the_lines_suffice_and_one_where_an_island_would_be_out_of_balance():
    assert "Warning" not in imported("matpower", case(TWO_BUSES, CHEAP_AND_DEAR, [branch(1, 2, 70)]))[2]
    apart = case(TWO_BUSES, CHEAP_AND_DEAR, [branch(1, 2, status=0)])
    assert "generate 0 MW on the island of bus 2, whose load is 70 MW" in imported("matpower", apart)[2]


def test_shunts_are_load_and_isolated_buses_are_left_out():
    text = case([(1, 3, 30, 12), (2, 4, 500, 0)], [(1, 100, 0, 9), (2, 100, 0, 1)], [branch(1, 2)])
    file, _, notes = imported("matpower", text)
    assert solve(load(file))["optimal_objective"] == pytest.approx(42 * 9)
    assert "1 isolated bus of type 4, with 1 generator and 500.00 MW" in notes


@pytest.mark.parametrize(
    ("branches", "cause"),
    [
        ([branch(1, 7)], "mpc.branch row 1: bus 7 is not in mpc.bus"),
        ([branch(1, 2, x=0)], "the reactance is 0"),
        ([branch(1, 2, -4)], "the rating must be 0"),
        ([branch(1, 2, status=0)], 'no line leads from any agent to "2", where the load is 70'),
        ([branch(1, 2), branch(1, 2, x=-0.1)], "the susceptances cancel"),
        ([branch(1, 2, 60)], '"line-1" is 70 against 60'),
    ],
)
def test_a_grid_that_cannot_be_solved_says_why(branches, cause):
    text = case(TWO_BUSES, CHEAP_AND_DEAR[:1], branches)
    assert "Warning" in imported("matpower", text)[2]
    with pytest.raises(InputError, match=cause):
        solve(load(imported("matpower", text, lines="matpower")[0]))


def test_an_unknown_model_is_refused():
    with pytest.raises(InputError, match="--lines must be powermodels or matpower"):
        imported("matpower", case(TWO_BUSES, CHEAP_AND_DEAR, []), lines="ac")


@pytest.mark.parametrize(
    ("name", "model", "cost"),
    [
        ("5_pjm", "powermodels", 17_479.90),
        ("39_epri", "powermodels", 136_889.7),
        ("39_epri", "matpower", 136_816.2),
        ("118_ieee", "powermodels", 93_100.7),
        ("118_ieee", "matpower", 93_132.7),
    ],
)
def test_a_real_case_has_its_published_cost_and_admm_reaches_it(name, model, cost):
    file, document, _ = imported("matpower", public_data(f"power/pglib_opf_case{name}.m"), lines=model)
    summary = simulate(file).summary
    assert (summary["optimal_objective"], summary["warnings"]) == (pytest.approx(cost, abs=0.05), [])
    assert summary["objective"] == pytest.approx(cost, rel=1e-3)
    assert summary["servers"]["grid"]["used"] == pytest.approx(document["servers"][0]["capacity"], rel=1e-3)
    assert max(line["loading"] for line in summary["lines"].values()) <= 1.01
