"""The certificate of a flow problem, on answers that were worked out by hand or spoilt on purpose."""

import numpy as np
import pytest

from apportion.deploy import load
from apportion.problems.flow.certificate import flow_certificate

from support import flow

TANDEM = [{"route": "s t"}, {"route": "s"}, {"route": "t"}], {"s": 30, "t": 30}  # best at 10, 20, 20, with waits of ½


def certificate(agents, servers, rates, waits, *, more_queued=0.0, more_utility=0.0, present=None):
    problem = load(flow(agents, servers)).problem
    rates, waits, present = np.array(rates, float), np.array(waits, float), np.array(present or [True] * len(rates))
    queued = rates * [waits[route].sum() for route in problem.routes] + more_queued
    with np.errstate(all="ignore"):
        objective = problem.queue_limit[present] @ np.log(rates[present]) + more_utility
    return flow_certificate(problem, present, np.column_stack([rates, queued]), objective, waits)


def test_the_optimum_holds():
    assert certificate(*TANDEM, [10, 20, 20], [0.5, 0.5]) == pytest.approx((0, 0), abs=1e-15)


def test_an_overloaded_server_and_a_broken_max_rate_are_measured():
    assert certificate(*TANDEM, [10, 23, 20], [0.5, 0.5]).violation == pytest.approx(0.1)
    assert certificate([{"route": "s", "max_rate": 4}], {"s": 6}, [5], [0]).violation == pytest.approx(0.25)


@pytest.mark.parametrize(
    ("rates", "waits"),
    [
        ([15, 15, 15], [0.5, 0.5]),
        ([10.1, 19.9, 19.9], [0.5, 0.5]),
        ([5, 10, 10], [1, 1]),  # each agent's rate is its best, but jobs wait at idle servers
        ([10, 20, 20], [0.51, 0.49]),
        ([10, 20, 20], [1, 0]),
        ([10, 20, 20], [1.5, -0.5]),
        ([0, 30, 30], [0.5, 0.5]),
        ([10, 20, np.nan], [0.5, 0.5]),
        ([10, 20, 20], [0.5, np.nan]),
    ],
)
def test_wrong_rates_or_waits_fail(rates, waits):
    assert not certificate(*TANDEM, rates, waits).holds


@pytest.mark.parametrize("change", [{"more_queued": 0.001}, {"more_utility": 0.001}, {"more_utility": -0.001}])
def test_a_misreported_queue_or_objective_fails(change):
    assert not certificate(*TANDEM, [10, 20, 20], [0.5, 0.5], **change).holds


def test_a_large_agent_does_not_hide_a_small_one():
    problem = [{"route": "s", "queue_limit": 1e9}, {"route": "t", "queue_limit": 1}], {"s": 1e9, "t": 2, "unused": 1}
    assert certificate(*problem, [1e9, 2], [1, 0.5, 0]).holds
    assert not certificate(*problem, [1e9, 1], [1, 1, 0]).holds
    assert not certificate(*problem, [1e9, 2], [1, 0.5, 0.001]).holds


def test_an_absent_agent_must_send_nothing():
    problem = [{"route": "s"}, {"route": "s"}], {"s": 5}
    assert certificate(*problem, [5, 0], [2], present=[True, False]).holds
    assert not certificate(*problem, [5, 1], [2], present=[True, False]).holds
