"""The results of Alam, Shorten, Wirth and Yu."""

import pytest

from apportion.deploy import load, run

from support import BOTH_DRIVERS, simulate


@BOTH_DRIVERS
def test_cloud(sim):
    summary = run(load("cloud", rounds=3000), sim=sim, processes=None if sim else 2).summary
    servers = summary["servers"]
    assert summary["error"] <= 0.05
    assert servers["cpu-pool"]["peak"]["cpu"] <= 15 + 2 * 60 * 0.01 + 1e-9  # two increases after the last safe round
    overdrawn = servers["cpu-pool"]["rounds_overdrawn"]["cpu"] + servers["memory-pool"]["rounds_overdrawn"]["memory"]
    assert overdrawn / 3000 == pytest.approx(0.90, abs=0.03)


@pytest.mark.long
def test_cloud_comes_closer_in_30_000_rounds():
    assert simulate("cloud", rounds=30_000).error <= 0.025


@BOTH_DRIVERS
def test_parking(sim):
    result = run(load("parking", rounds=3000), sim=sim)
    means = result.allocation.sum(axis=1).reshape(3, 300).mean(axis=1)
    assert means == pytest.approx([0.81084, 0.91280, 0.94302], abs=0.015)
    assert (result.summary["packed"], result.summary["processes"]) == ((False, 0) if sim else (True, 4 + 3))
