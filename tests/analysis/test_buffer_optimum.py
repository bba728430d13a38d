import itertools
import math

import numpy as np
import pytest
from scipy import stats

from apportion.analysis.buffer_optimum import losses
from apportion.deploy import load, solve

from support import buffers, table


def test_hotspot_has_the_known_optimum_in_every_phase():
    solution = solve(load("hotspot"))
    assert solution["optimal_objective"] == pytest.approx(0.09254, abs=5e-6)
    assert solution["unique"] is False
    for hot, phase in enumerate(solution["phases"]):
        slots = table(phase["optimum"])[:, 0]
        assert (slots[hot], sorted(slots)) == (8, [2, 3, 3, 8])


def test_an_optimum_with_no_tie_is_unique():
    solution = solve(load(buffers([3, 3], [0.8, 0.2])))
    assert solution["unique"] is True
    assert solution["optimum"] == {"s0": {"slots": 4}, "s1": {"slots": 2}}


@pytest.mark.parametrize("load", [0.1, 0.9, 1.0, 2.5, 29.0, 500.0])
@pytest.mark.parametrize("slots", [1, 2, 3, 12])
def test_loss_with_fixed_service_is_that_of_the_chain_at_departures(load, slots):
    moves = np.array([stats.poisson.pmf(np.arange(slots) - max(left - 1, 0), load) for left in range(slots)])
    moves[:, -1] += 1 - moves.sum(axis=1)
    empty = np.linalg.lstsq(np.vstack([moves.T - np.eye(slots), np.ones(slots)]), np.eye(slots + 1)[-1])[0][0]
    loss = next(itertools.islice(losses(load, exponential=False), slots - 1, None))
    assert math.isclose(loss, 1 - 1 / (empty + load), abs_tol=1e-12)
