"""Runs in which agents come and go."""

import numpy as np
import pytest

from support import refusal, rows, share, simulate, table, write

COMERS = [{"weight": 1}, {"weight": 3, "join": 200, "leave": 300}, {"weight": 2, "join": 250, "max": 1}]


def test_the_error_sums_over_every_round_and_not_only_those_sampled():
    """A run of 400 rounds samples each one. Followed by 3,600 with nobody there, they are sampled thinly."""
    agents = [agent | {"leave": agent.get("leave", 400)} for agent in COMERS]
    short = simulate(share(agents), rounds=400, saved=True)
    series = rows(short.folder / "agent_series.csv")
    value, best = (np.array([float(row[key]) for row in series]) for key in ("value", "optimum"))
    assert len(series) == 400 + 100 + 150
    assert short.error == pytest.approx(np.abs(value - best).sum() / best.sum(), rel=1e-12)
    assert simulate(share(agents), rounds=4000).error == pytest.approx(short.error, rel=1e-12)
    means = [value[[row["agent"] == name for row in series]].mean() for name in "abc"]
    assert short.allocation.ravel() == pytest.approx(means)
    assert table(short.summary["optimum"]).ravel() == pytest.approx([(1200 + 75 + 62.5 + 500) / 400, 4.125, 1])


@pytest.mark.parametrize("algorithm", ["aimd", "omega"])
def test_forgetting_lets_the_average_follow_a_change(algorithm):
    agents = [{"cost": "x^2 + x^4", "count": 8}, {"cost": "x^2 + x^4", "count": 8, "join": 1000}]
    file = share(agents, {"x": 6}, algorithm, rounds=1800)
    plain, forgetful = (simulate(file, changes).summary for changes in ({}, {"parameters.forgetting": 0.995}))
    assert plain["parameters"]["forgetting"] == 1
    assert forgetful["phases"][-1]["error"] < plain["phases"][-1]["error"] / 2
    # The allocation is still the plain mean, so it accounts for all that the server metered.
    metered = forgetful["servers"]["x-pool"]["used"]["x"] * 1801
    assert table(forgetful["allocation"]).ravel() @ np.repeat([1801, 801], 8) == pytest.approx(metered)


@pytest.mark.parametrize("factor", [0, 1.5])
def test_a_forgetting_factor_lies_above_0_and_up_to_1(factor):
    assert "parameters.forgetting" in refusal(share(["x^2"], algorithm="aimd"), {"parameters.forgetting": factor})


def test_omega_takes_whole_units_of_the_servers_size():
    def run(unit):
        servers = [{"name": "site", "capacity": {"x": 3 * unit}, "unit_size": unit}]
        agents = [{"name": f"w{weight}", "weight": weight * unit, "count": 3} for weight in (1, 2)]
        return simulate(write({"algorithm": "omega", "rounds": 300, "servers": servers, "agents": agents}))

    assert run(4).allocation == pytest.approx(4 * run(1).allocation)
    assert run(4).summary["servers"]["site"]["peak"]["x"] == 24


def test_scoring_in_blocks_changes_nothing(monkeypatch):
    whole = simulate(share(COMERS), rounds=400).summary
    monkeypatch.setattr("apportion.problems.share.distance._BLOCK_NUMBERS", 7)
    assert simulate(share(COMERS), rounds=400).summary | {"seconds": 0} == whole | {"seconds": 0}
