import numpy as np
import pytest

from support import rows, share, simulate


def test_error_gap_and_use_follow_their_definitions():
    # Ten rounds of adding 0.1 never reach the capacity, so both averages are 0.5. The optimum is (4, 2), at price 8.
    summary = simulate(share(["x^2", "2 * x^2"], algorithm="aimd", rounds=10, parameters={"increase": 0.1})).summary
    assert summary["error"] == pytest.approx(5 / 6)
    assert (summary["objective"], summary["optimal_objective"]) == pytest.approx((0.75, 24))
    assert summary["gap"] == pytest.approx((0.75 + 8 * 5 - 24) / 24)
    assert [summary["servers"]["x-pool"][key]["x"] for key in ("used", "peak")] == pytest.approx([1, 2])
    assert not summary["converged"]
    assert "has not converged" in summary["warnings"][0]


def test_error_is_null_where_the_optimum_is_not_unique():
    summary = simulate(share([{"cost": "x", "max": 5}, {"cost": "x", "max": 4}])).summary
    assert (summary["error"], summary["converged"]) == (None, True)
    assert summary["gap"] < 1e-9


def test_while_agents_come_and_go_error_sums_over_the_rounds():
    result = simulate(share(["x^2", {"cost": "x^2", "join": 40, "leave": 90}], rounds=130))
    paths = rows(result.folder / "agent_series.csv")
    got = np.array([float(row["value"]) for row in paths])
    best = np.array([3 if 40 <= int(row["round"]) < 90 else 6 for row in paths])
    assert len(paths) == 131 + 50
    assert result.error == pytest.approx(np.abs(got - best).sum() / best.sum())
    assert result.summary["allocation"]["b"]["x"] == pytest.approx(got[[row["agent"] == "b" for row in paths]].mean())


def test_allocations_of_very_many_agents_are_left_to_the_csv():
    result = simulate(share([{"cost": "x^2", "count": 10_001}], {"x": 10_001}, rounds=60))
    assert result.summary["allocation"] is None
    assert [float(row["allocation"]) for row in rows(result.folder / "allocation.csv")] == pytest.approx(
        [1] * 10_001, rel=1e-4
    )
