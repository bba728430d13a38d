import math

import pytest

from apportion.problems.scoring.scorer import Point
from apportion.report.recovery import recovery_time, settling_time
from apportion.studies.outcome import growth_exponent
from apportion.studies.sweep_figures import summarize_point


def trajectory(*distances):
    return [Point(at, distance, distance) for at, distance in enumerate(distances)]


def test_a_run_that_only_passes_through_the_optimum_has_not_recovered():
    assert recovery_time(trajectory(0, 0, 1, 1, 0, 1, 0, 0, 0, 0), at=2, back_at=3, tolerance=0.1) == 3
    assert recovery_time(trajectory(0, 0, 1, 1, 0, 1, 1), at=2, back_at=3, tolerance=0.1) is None


def test_a_noisy_run_is_back_when_it_is_no_worse_than_before():
    assert recovery_time(trajectory(9, 9, 9, 0.3, 1, 1, 0.25, 0.3, 0.2), at=4, back_at=5, tolerance=0.1) == 1


def test_settling_counts_from_the_last_time_outside():
    assert [settling_time(trajectory(1, 0.05, 0.2, 0.05, 0.005), within) for within in (0.1, 0.01, 0.001)] == [
        3,
        4,
        None,
    ]


def test_the_exponent_of_a_power_law():
    assert growth_exponent([10, 100, 1000], [3 * n**1.5 for n in (10, 100, 1000)]) == 1.5
    assert growth_exponent([10, 100], [0, 5]) is None


def test_the_interval_is_students():
    (row,) = summarize_point([{"m": value} for value in (1, 2, 3, 4, 5)])
    assert (row["n"], row["mean"]) == (5, 3)
    assert row["ci_high"] == pytest.approx(3 + 2.776 * math.sqrt(2.5 / 5), abs=1e-3)
