"""The results of Dalalah."""

import pytest

from apportion.deploy import load, run

from support import BOTH_CLOCKS, rows, simulate, table


@BOTH_CLOCKS
def test_tandem(sim):
    result = run(load("tandem"), sim=sim)
    assert result.allocation[:, 0] == pytest.approx([16.667, 33.333, 33.333], rel=0.03)
    assert result.allocation[:, 1] == pytest.approx([10, 10, 10], rel=0.1)
    assert [server["queued"] for server in result.summary["servers"].values()] == pytest.approx([15, 15], rel=0.1)


def test_tandems_multipliers_are_the_papers():
    series = rows(simulate("tandem").folder / "agent_series.csv")
    last = {row["agent"]: float(row["value"]) for row in series if row["quantity"] == "multiplier"}
    assert list(last.values()) == pytest.approx([0.0722, 0.0444, 0.0444], rel=0.03)


@BOTH_CLOCKS
def test_shifts(sim):
    phases = run(load("shifts"), sim=sim).summary["phases"]
    assert ["".join(name[-1] for name in phase["allocation"]) for phase in phases] == ["1", "12", "123", "23", "3"]
    for phase in phases:
        assert table(phase["allocation"])[:, 0] == pytest.approx(50 / phase["agents"], rel=0.05)


def test_workshop():
    summary = simulate("workshop").summary
    assert summary["error"] <= 0.03
    assert summary["peak_in_flight"] > 5 * 75  # the rule's known pile-up at the start must show


def test_workshop_with_exponential_service_says_that_it_has_not_converged():
    summary = simulate("workshop", {"servers.*.service": "exponential"}, duration=200).summary
    assert summary["error"] > 0.05
    assert not summary["converged"]
