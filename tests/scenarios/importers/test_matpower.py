import json

import numpy as np
import pytest
from scipy.optimize import brentq, linprog

from apportion.deploy import InputError, load, solve

import support
from support import apportion, public_data, simulate

CASE = """function mpc = tiny
% mpc.gen = [ 1 ];
mpc.bus = [ % loads
  1, 3, 100, 0;  2, 1, -10, 0
  3  1  ... carried on
  60 0;
];
%{
mpc.bus = [1 3 999 0];
%}
mpc.gen = [
  1 0 0 0 0 1 100 1 Inf 10;  % coal
  1 0 0 0 0 1 100 0 100 0;
  2 0 0 0 0 1 100 1 40 0;
];
mpc.gencost = [
  2 0 0 3 1e-2 20 -5;
  1 0 0 2 0 0 100 900;
  2 0 0 2 10 0 0;
];
"""


def imported(text):
    return support.imported("matpower", text, "case.m")[0]


def assert_dispatched(scenario, load_mw, least_cost):
    summary = simulate(scenario, rounds=60).summary
    assert summary["objective"] == pytest.approx(least_cost, rel=1e-4)
    assert sum(each["power"] for each in summary["allocation"].values()) == pytest.approx(load_mw, rel=1e-4)
    assert summary["converged"]


def test_reads_the_matrices_as_matlab_would():
    solution = solve(load(imported(CASE)))
    assert solution["optimum"] == {"gen-1": {"power": pytest.approx(110)}, "gen-3": {"power": 40}}
    assert solution["optimal_objective"] == pytest.approx(121 + 2200 - 5 + 400)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("mpc.gencost", "mpc.other", "has no mpc.gencost"),
        ("  2 0 0 2 10 0 0;\n", "", "mpc.gencost has 2 rows for 3 generators"),
        ("10 0 0;\n];", "10 0 0;\n];\nmpc.bus(:, 3) = mpc.bus(:, 3) / 1e3;", "line 21: mpc.bus is .* computed by code"),
        ("10 0 0;\n];", "10 0 0;\n];\nmpc = scale_load(2, mpc);", "line 21: mpc is computed by code"),
        ("10 0 0;\n];", "10 0 0;", "mpc.gencost is cut short"),
        ("1 40 0", "1 system('x') 0", "line 14: mpc.gen row 3: .* is not a number"),
        ("1 40 0", "1 NaN 0", "the maximum must be a finite number"),
        ("1 40 0", "1 40 50", "the minimum of 50 is above the maximum of 40"),
        ("1 40 0", "1 40", "has 9 columns"),
        ("2 0 0 2 10 0 0", "3 0 0 2 10 0 0", "has cost model 3"),
        ("2 0 0 2 10 0 0", "1 0 0 3 0 0 20 400 40 500", "line 19: mpc.gencost row 3: the cost is not convex near"),
        ("2 0 0 2 10 0 0", "1 0 0 2 40 400 0 0", "must rise in power, but 0 follows 40"),
        ("2 0 0 2 10 0 0", "1 0 0 3 0 0 40 400", "has 8 columns, but cost figure 5 is column 9"),
        ("Inf", "50", "the load is 150 MW, and the generators in service give at most 90 MW"),
        ("Inf 10", "Inf 151", "give at least 151 MW"),
        ("1e-2", "-1e-2", 'the cost of "gen-1" is not convex'),
    ],
)
def test_refuses_what_it_would_misread(old, new, cause):
    with pytest.raises(InputError, match=cause):
        imported(CASE.replace(old, new))


def test_loads_in_kilowatts_and_arithmetic_in_a_column_that_is_not_used():
    case = CASE.replace("100, 0;", "160000, 5/sqrt(3);").replace("-10,", "-10000,").replace("60 0;", "0 0;")
    _, document, notes = support.imported("matpower", f"{case}mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;\n")
    assert (document["servers"][0]["capacity"], "in kW" in notes) == ({"power": 150}, True)


def least_cost_by_duality(c2, c1, c0, low, high, load_mw):
    """The dual function at its peak, where the generators' closed-form answers meet the load."""

    def output(price):
        return np.where(c2 > 0, np.clip((price - c1) / (2 * c2), low, high), np.where(price > c1, high, low))

    price = brentq(lambda price: output(price).sum() - load_mw, -1, 1e4, xtol=1e-13)
    power = output(price)
    return (c2 * power**2 + c1 * power + c0).sum() + price * (load_mw - power.sum())


@pytest.mark.parametrize(
    ("name", "generators", "load_mw", "printed_cost", "price"),
    [
        ("case30_as", 6, 283.40, 767.60, 3.3905),
        ("case24_ieee_rts", 33, 2850.00, 61001.24, 49.6740),
        ("case118_ieee", 54, 4242.00, 93026.73, 25.7584),
        ("case200_activ", 38, 1475.69, 27479.64, 6.7100),
    ],
)
def test_a_real_case(name, generators, load_mw, printed_cost, price):
    text = public_data(f"power/pglib_opf_{name}.m").read_text()
    gen, cost = (
        np.loadtxt(text.split(f"mpc.{field} = [")[1].split("]")[0].replace(";", "").splitlines(), comments="%")
        for field in ("gen", "gencost")
    )
    on = gen[:, 7] > 0
    least = least_cost_by_duality(*cost[on, 4:].T, gen[on, 9], gen[on, 8], load_mw)
    solution = solve(load(imported(text)))
    assert (len(solution["optimum"]), round(least, 2)) == (generators, printed_cost)
    assert solution["optimal_objective"] == pytest.approx(least, rel=1e-6)
    assert solution["prices"]["power"] == pytest.approx(price, abs=5e-5)
    assert_dispatched("imported.toml", load_mw, least)


@pytest.mark.parametrize("seed", range(20))
def test_a_random_case_with_linear_free_fixed_and_tied_generators(seed):
    random = np.random.default_rng(seed)
    count = random.integers(4, 80)
    c2 = random.uniform(0.001, 0.1, count) * (random.random(count) < random.random())
    c1 = random.choice(random.uniform(5, 120, count), count) * (random.random(count) > 0.2)
    c0 = random.uniform(0, 500, count)
    low = random.uniform(-10, 60, count) * (random.random(count) < 0.5)
    high = low + random.uniform(10, 600, count) * (random.random(count) > 0.1)
    load_mw = float(low.sum() + random.uniform(0.1, 0.95) * (high - low).sum())
    gen = ";\n".join(f"1 0 0 0 0 1 100 1 {most} {least}" for most, least in zip(high, low, strict=True))
    cost = ";\n".join(f"2 0 0 3 {a} {b} {c}" for a, b, c in zip(c2, c1, c0, strict=True))
    scenario = imported(f"mpc.bus = [1 3 {load_mw}];\nmpc.gen = [{gen}];\nmpc.gencost = [{cost}];")
    least = least_cost_by_duality(c2, c1, c0, low, high, load_mw)
    assert solve(load(scenario))["optimal_objective"] == pytest.approx(least, rel=1e-6)
    assert_dispatched(scenario, load_mw, least)


def test_reactive_costs_and_negative_loads_are_told_of():
    doubled = CASE.replace("10 0 0;\n];", "10 0 0;\n" + "2 0 0 3 -9 0 0;\n" * 3 + "];")
    file, _, notes = support.imported("matpower", doubled)
    assert solve(load(file))["optimal_objective"] == pytest.approx(2716)
    for note in ("3 rows of reactive-power costs", "net of 10.00 MW in 1 negative load", "1 out of service"):
        assert note in notes


@pytest.mark.parametrize("seed", range(4))
def test_piecewise_linear_costs_agree_with_a_linear_program_over_their_segments(seed):
    random = np.random.default_rng(seed)
    widths = random.uniform(5, 40, (random.integers(3, 12), 4))
    slopes = np.sort(random.choice(random.uniform(5, 90, 14), widths.shape))  # with ties
    low, base = random.uniform(0, 20, (2, len(widths), 1))
    power, price = (np.cumsum(np.hstack(pair), axis=1) for pair in ((low, widths), (base, widths * slopes)))
    load_mw = float(low.sum() + random.uniform(0.1, 0.9) * widths.sum())
    bounds = [(0, width) for width in widths.ravel()]
    least = base.sum() + linprog(slopes.ravel(), A_eq=[[1] * widths.size], b_eq=load_mw - low.sum(), bounds=bounds).fun
    gen = ";".join(f"1 0 0 0 0 1 100 1 {row[-1]} {row[0]}" for row in power)
    cost = ";".join("1,0,0,5," + ",".join(map(str, np.ravel(pair, "F"))) for pair in zip(power, price, strict=True))
    scenario = imported(f"mpc.bus = [1 3 {load_mw}];\nmpc.gen = [{gen}];\nmpc.gencost = [{cost}];")
    assert solve(load(scenario))["optimal_objective"] == pytest.approx(least, rel=1e-9)
    assert_dispatched(scenario, load_mw, least)


def test_a_long_curve_goes_on_past_its_last_point_for_a_generator_with_no_maximum():
    curve = " ".join(f"{power / 10} {power**2 / 100}" for power in range(501))  # x² up to 50 MW
    solution = solve(load(imported(CASE.replace("2 0 0 3 1e-2 20 -5", f"1 0 0 501 {curve}"))))
    assert solution["optimal_objective"] == pytest.approx(2500 + 60 * (50 + 49.9) + 400)


def test_a_real_case_runs_as_one_process_for_each_generator():
    apportion("import", "matpower", public_data("power/pglib_opf_case118_ieee.m"), "-o", "grid.toml")
    summary = json.loads(apportion("run", "grid.toml", "--rounds", 60, "--json").stdout)
    assert (summary["algorithm"], summary["processes"]) == ("one-bit-price", 54 + 2)
    assert summary["objective"] == pytest.approx(93026.73, rel=1e-4)
    assert summary["servers"]["grid"]["used"]["power"] == pytest.approx(4242, rel=1e-4)
    refresh = 2 * 64  # the price and the step, at round 50
    assert sum(each["information_bits"] for each in summary["traffic"].values()) == 60 + refresh
