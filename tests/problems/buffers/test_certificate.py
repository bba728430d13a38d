import itertools

import numpy as np
import pytest

from apportion.deploy import load
from apportion.problems.buffers.certificate import certify_slots
from apportion.problems.buffers.optimum import expected_losses

from support import buffers

PRESENT = np.array([True])


def certify(problem, slots, losses=None):
    slots = np.array(slots, dtype=float)
    losses = expected_losses(problem, PRESENT, slots) if losses is None else np.array(losses)
    return certify_slots(problem, PRESENT, slots, losses)


@pytest.mark.parametrize("service", ["exponential", "fixed"])
@pytest.mark.parametrize("rate", [3e-9, 1.5, 3, 30])
def test_among_like_servers_only_the_even_division_is_certified(service, rate):
    problem = load(buffers([4, 4, 4], [1 / 3] * 3, rate, service=service)).problem
    divisions = [slots for slots in itertools.product(range(1, 11), repeat=3) if sum(slots) == 12]
    assert [slots for slots in divisions if certify(problem, slots).holds] == [(4, 4, 4)]


def test_an_overloaded_server_does_not_hide_a_wrong_division_among_the_others():
    """The loads are 100, 0.01 and 0.01. Each wrong division loses less than 10⁻⁷ more than the best."""
    problem = load(buffers([5, 5, 5], [100 / 100.02, 0.01 / 100.02, 0.01 / 100.02], 100.02)).problem
    assert certify(problem, [5, 5, 5]).holds
    assert not certify(problem, [5, 4, 6]).holds
    assert not certify(problem, [7, 4, 4]).holds


@pytest.mark.parametrize("slots", [[4, 4], [2, 2], [6, 0], [3.5, 2.5], [np.nan, 3]])
def test_slots_that_are_not_a_division_are_a_violation(slots):
    problem = load(buffers([3, 3], [0.5, 0.5], 2)).problem
    assert 0.1 < certify(problem, slots, [0.25, 0.25]).violation <= 1


def test_the_right_slots_with_the_wrong_losses_fail():
    """At a load of 1, n slots lose 1/(n + 1)."""
    problem = load(buffers([3, 3], [0.5, 0.5], 2)).problem
    assert certify(problem, [3, 3], [0.25, 0.25]).holds
    assert certify(problem, [3, 3], [0.25, 0.2501]).gap == pytest.approx(2e-4)
