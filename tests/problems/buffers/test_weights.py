"""A weight for each server's loss. `test_optimum_at_random.py` tries weights against every division."""

from pathlib import Path

import numpy as np
import pytest

from apportion.deploy import load, solve
from apportion.problems.buffers.certificate import certify_slots

from support import buffers, refusal, rows, simulate, table

# At a load of 1, n slots lose 1/(n + 1). So 9/(a + 1) + 1/(b + 1), with a + b = 10, is least at 8 and 2.
WEIGHTS = {"servers.s0.weight": 9}
LEAST = 9 / 9 + 1 / 3


def even_load(**keys):
    return buffers([5, 5], [0.5, 0.5], 2, **keys)


def test_the_heavier_loss_gets_more_slots():
    solution = solve(load(even_load(), WEIGHTS))
    assert table(solution["optimum"])[:, 0].tolist() == [8, 2]
    assert solution["optimal_objective"] == pytest.approx(LEAST)
    assert solution["servers"]["s0"] == pytest.approx({"loss": 1 / 9, "weight": 9})


def test_the_certificate_holds_for_the_weighted_optimum_alone():
    problem, present = load(even_load(), WEIGHTS).problem, np.array([True])
    divisions = [np.array([first, 10.0 - first]) for first in range(1, 10)]
    assert [slots[0] for slots in divisions if certify_slots(problem, present, slots, 1 / (slots + 1)).holds] == [8]


def test_the_exchange_follows_the_weights_and_is_scored_by_them():
    result = simulate(even_load(duration=20_000), WEIGHTS, saved=True)
    summary, series = result.summary, rows(result.folder / "series.csv")
    assert summary["objective"] == pytest.approx(
        9 * summary["servers"]["s0"]["loss"] + summary["servers"]["s1"]["loss"]
    )
    assert summary["objective"] == pytest.approx(LEAST, rel=0.1)  # the even division has 25% more
    assert np.mean([float(row["objective"]) for row in series]) == pytest.approx(summary["objective"], rel=0.05)
    assert "Weighted loss over time" in Path(result.folder, "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_the_verdict_does_not_depend_on_the_unit_of_the_weights(unit):
    file = buffers([1, 9], [0.5, 0.5], 2, "fixed-slots", duration=2000)
    summary = simulate(file, {"servers.s0.weight": 9 * unit, "servers.s1.weight": unit}).summary
    assert summary["converged"] is False
    assert summary["gap"] == pytest.approx((9 / 2 + 1 / 10) / LEAST - 1, rel=0.1)


@pytest.mark.parametrize(
    ("weight", "cause"), [(-1, "greater than or equal to 0"), (0, "are all 0"), (1e-300, "must be 0, or from 1e-15")]
)
def test_bad_weights_are_refused(weight, cause):
    assert cause in refusal(even_load(), {"servers.*.weight": weight})
