"""One seed gives one allocation, whatever drives the roles and however they are packed."""

import numpy as np
import pytest

from apportion.deploy import load, run

from support import share, simulate

COMING_AND_GOING = [
    {"cost": "x^2 + y^2 + x*y", "count": 3, "leave": 30},
    {"cost": "2 * x^2 + exp(y)", "count": 2, "join": 10, "leave": 30},
    {"cost": "3 * x^2", "join": 40},  # so for ten rounds nobody is there
    {"cost": "x^4 + y", "count": 2, "join": 45, "max": 0.9},
    {"cost": "x^2", "join": 500},
]


def test_cloud_as_63_processes():
    scenario = load("cloud", rounds=150, seed=7)
    simulated, cluster, packed = run(scenario, sim=True), run(scenario), run(scenario, processes=7)
    assert [result.summary["processes"] for result in (simulated, cluster, packed)] == [0, 63, 10]
    assert np.abs(cluster.allocation - simulated.allocation).max() <= 1e-9
    assert np.abs(packed.allocation - simulated.allocation).max() <= 1e-9
    assert simulated.summary["traffic"] == cluster.summary["traffic"]
    assert run(scenario, sim=True, processes=7).summary["traffic"] == packed.summary["traffic"]
    assert cluster.summary["traffic"]["capacity"]["messages"] == 150 * 60 + 151 * 2  # so no broadcast was lost


@pytest.mark.parametrize("algorithm", ["aimd", "omega", "one-bit-price"])
def test_with_agents_coming_and_going(algorithm):
    scenario = load(share(COMING_AND_GOING, {"x": 2, "y": 1}, algorithm, rounds=90))
    simulated = run(scenario, sim=True).allocation
    assert simulated[:-1, 0].min() > 0
    for processes in (None, 2):
        assert np.abs(run(scenario, processes=processes).allocation - simulated).max() <= 1e-9


@pytest.mark.parametrize("algorithm", ["aimd", "omega", "one-bit-price"])
def test_with_perfect_clocks_the_wall_clock_gives_what_lock_step_gives(algorithm):
    scenario = share(COMING_AND_GOING, {"x": 2, "y": 1}, algorithm, rounds=90)
    assert np.abs(simulate(scenario, clock="wall").allocation - simulate(scenario).allocation).max() <= 1e-9


def test_on_the_wall_clock_aimd_sends_nothing_while_there_is_room():
    assert "capacity" not in simulate("cloud", clock="wall", rounds=20).summary["traffic"]


@pytest.mark.parametrize(
    ("scenario", "changes"),
    [("cloud", {"rounds": 100}), ("tandem", {"duration": 5, "servers.*.service": "exponential"})],
)
def test_the_seed_decides(scenario, changes):
    first, again, other = (simulate(scenario, changes, seed=seed).allocation for seed in (1, 1, 2))
    assert (first == again).all()
    assert (first != other).any()
