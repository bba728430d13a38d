"""An increase for each agent, and each agent's share in a round beside its average."""

from pathlib import Path

import numpy as np
import pytest

from apportion.deploy import load, run

from support import refusal, rows, share, simulate, write

PARAMETERS = {"increase": 0.01, "decrease": 0.95, "normalization": 0.2}


def aimd(agents, capacity=None, **keys):
    return share(agents, capacity, "aimd", parameters=PARAMETERS, **keys)


def column(table, key, **where):
    return np.array([float(row[key]) for row in table if where.items() <= row.items()])


@pytest.mark.parametrize("processes", [1, 3], ids=["packed", "apart"])
def test_each_agent_climbs_by_its_own_increase(processes):
    cost = {"cost": "x^2 + y^2"}
    file = aimd([cost | {"increase": 0.05}, cost | {"increase": {"y": 0.02}}, cost], {"x": 9, "y": 9}, rounds=10)
    series = rows(run(load(file), sim=True, processes=processes).folder / "agent_series.csv")
    for (agent, resource), step in {"ax": 0.05, "ay": 0.05, "bx": 0.01, "by": 0.02, "cx": 0.01, "cy": 0.01}.items():
        assert column(series, "share", agent=agent, quantity=resource) == pytest.approx(step * np.arange(11))
        assert column(series, "value", agent=agent, quantity=resource) == pytest.approx(step * np.arange(11) / 2)


def test_marginal_costs_settle_in_the_ratio_of_the_increases_and_the_run_says_so():
    result = simulate(aimd([{"cost": "x^2", "increase": 0.02}, "x^2"], rounds=10_000))
    assert result.allocation[:, 0] == pytest.approx([4, 2], rel=0.1)
    assert result.summary["converged"] is False
    assert 'by a factor of 2 for "x"' in result.summary["warnings"][0]


def test_a_normalization_in_proportion_to_the_increase_restores_the_optimum():
    result = simulate(aimd([{"cost": "x^2", "increase": 0.02, "normalization": 0.4}, "x^2"], rounds=10_000))
    assert result.allocation[:, 0] == pytest.approx([3, 3], rel=0.1)
    assert not any("normalization" in warning for warning in result.summary["warnings"])


def from_table(text, algorithm="aimd", **entry):
    Path("agents.csv").write_text(text)
    servers = [{"name": "pool", "capacity": {"x": 6}}]
    return load(write({"algorithm": algorithm, "servers": servers, "agents": [{"table": "agents.csv"} | entry]}))


def test_a_column_gives_the_increase_under_aimd_alone():
    own = from_table("name,increase\na,0.5\nb,\n", cost="x^2").problem.own_parameters
    assert own["increase"][:, 0] == pytest.approx([0.5, np.nan], nan_ok=True)
    assert from_table("name,increase\na,steep\nb,-1\n", "one-bit-price", cost="x^2").problem.own_parameters == {}
    assert "increase has no effect in one-bit-price" in load(share([{"cost": "x^2", "increase": 1}])).warnings[0]


@pytest.mark.parametrize(
    ("text", "entry"),
    [
        ("name,increase\na,3\n", {"cost": "increase * x^2"}),
        ("name,cost,increase\na,increase * x^2,3\n", {}),
        ("name,cost\na,increase * x^2\n", {"increase": 3}),
    ],
)
def test_a_cost_that_names_increase_keeps_it_as_a_coefficient(text, entry):
    problem = from_table(text, **entry).problem
    assert (problem.own_parameters, problem.coefficients[0, 0]) == ({}, 3)


@pytest.mark.parametrize(("increase", "cause"), [(0, "must be greater than 0"), ({"z": 1}, 'no resource is named "z"')])
def test_a_bad_increase_is_refused(increase, cause):
    assert cause in refusal(aimd([{"cost": "x^2", "increase": increase}]))


def test_a_long_run_keeps_each_of_its_last_rounds():
    agents = ["x^2", "2 * x^2", {"cost": "x^2", "join": 1980}]
    folder = simulate(aimd(agents, {"x": 2}, rounds=2000), saved=True).folder
    last, series, servers = (rows(folder / f"{name}.csv") for name in ("last_rounds", "agent_series", "server_series"))
    assert column(last, "round", agent="a").tolist() == list(range(1951, 2001))
    assert column(last, "round", agent="c").tolist() == list(range(1980, 2001))
    shares, averages = (column(last, key, agent="a") for key in ("share", "average"))
    assert np.diff(averages * np.arange(1952, 2002)) == pytest.approx(shares[1:])
    for at in ("1960", "2000"):
        assert column(series, "share", round=at) == pytest.approx(column(last, "share", round=at))
        assert column(series, "value", round=at) == pytest.approx(column(last, "average", round=at))
        assert column(last, "total", round=at) == pytest.approx(column(servers, "heard", round=at)[0])
    assert "Share of x in the last rounds" in (folder / "report.html").read_text(encoding="utf-8")
