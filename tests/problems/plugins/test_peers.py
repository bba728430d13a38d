"""Agents that talk to their neighbours, with no control unit."""

import json

import numpy as np
import pytest
from price_consensus import PriceConsensus

from apportion.deploy import InputError, load, run

import users_rules
from support import BOTH_CLOCKS, TESTS, apportion, share, simulate

WEIGHTS = np.array([1, 2, 4, 1, 2, 4, 1])
COSTS = [f"{weight} * x^2" for weight in WEIGHTS]
BEST = 6 / WEIGHTS / (1 / WEIGHTS).sum()


def ring(changes=None, agents=COSTS, **keys):
    return load(share(agents), changes, **{"algorithm": PriceConsensus, "rounds": 60} | keys)


def test_the_example_finds_the_optimum_on_the_cluster_with_agents_alone():
    result = run(ring(rounds=200))
    summary = result.summary
    assert (result.allocation[:, 0], summary["converged"]) == (pytest.approx(BEST, rel=1e-3), True)
    assert (summary["processes"], summary["warnings"]) == (7, [])
    assert summary["common_knowledge"] == {"agents": 7, "capacity": {"x": 6}}
    signals = {kind: each for kind, each in summary["traffic"].items() if each["plane"] != "upkeep"}
    assert list(signals) == ["opinion"]
    assert signals["opinion"]["information_bits"] == 128 * signals["opinion"]["messages"] == 128 * 7 * 6 * 201


HARMS = {
    "none": {},
    "loss": {"faults.loss": 0.2},
    "delay": {"faults.delay": 1, "faults.jitter": 2, "faults.duplicate": 0.2},
    "crash": {"faults.crash": [{"name": "b", "at": 10, "back_at": 30}]},
    "crash for good": {"faults.crash": [{"name": "b", "at": 10}]},
    "two crashes": {"faults.crash": [{"name": "a", "at": 10, "back_at": 12}, {"name": "b", "at": 10, "back_at": 30}]},
    "partition": {"faults.partition": [{"names": ["a", "b"], "at": 10, "back_at": 30}]},
    "cheat": {"faults.cheat": [{"name": "a"}]},
    "coming and going": {"agents.a.leave": 20, "agents.b.join": 10, "agents.c.join": 500},
}


@pytest.mark.parametrize("algorithm", [PriceConsensus, users_rules.NoControlUnit])
@pytest.mark.parametrize("harm", [pytest.param(h, marks=[pytest.mark.long] * (h != "crash")) for h in HARMS])
def test_in_lock_step_the_cluster_gives_what_the_simulator_gives(algorithm, harm):
    scenario = ring(HARMS[harm], COSTS[:3], algorithm=algorithm)
    simulated = run(scenario, sim=True).allocation
    assert simulated.max() > 0
    assert np.abs(run(scenario).allocation - simulated).max() <= 1e-9


@pytest.mark.parametrize("options", [{"processes": 2}, {"secure": True}, {"secure": True, "processes": 3}], ids=str)
def test_packs_and_keys_change_nothing(options):
    assert np.abs(run(ring(), **options).allocation - run(ring(), sim=True).allocation).max() <= 1e-9


@pytest.mark.parametrize("algorithm", [PriceConsensus, users_rules.NoControlUnit])
def test_with_perfect_clocks_the_wall_clock_gives_what_lock_step_gives(algorithm):
    wall, lock_step = (simulate(share(COSTS[:3]), algorithm=algorithm, rounds=9, clock=c) for c in ("wall", "lockstep"))
    assert np.abs(wall.allocation - lock_step.allocation).max() <= 1e-9


@BOTH_CLOCKS
def test_on_the_wall_clock_agents_find_the_optimum_from_a_servers_readings(sim):
    scenario = ring(agents=COSTS[:2], algorithm=users_rules.NoControlUnit, clock="wall", speed=5, rounds=30)
    assert run(scenario, sim=sim).allocation[:, 0] == pytest.approx([4, 2], rel=0.01)


@pytest.mark.parametrize("clock", ["lockstep", "wall"])
def test_agents_that_hear_nothing_each_take_an_even_part_and_have_not_converged(clock):
    result = run(ring({"faults.loss": 1}, rounds=300, clock=clock), sim=True)
    assert (result.allocation, result.summary["converged"]) == (pytest.approx(6 / 7, rel=1e-3), False)


def test_use_above_the_capacity_is_seen_with_no_server_to_meter_it():
    """In its first step each of the agents bids the gain, and so takes gain/2w."""
    summary = run(ring({"parameters.gain": 6}, rounds=1), sim=True).summary
    assert summary["overshoot"] == pytest.approx((3 / WEIGHTS).sum() / 6 - 1)


def test_a_fault_cannot_name_a_role_that_does_not_run():
    with pytest.raises(InputError, match='faults: "x-pool" does not run in price-consensus'):
        run(ring({"faults.crash": [{"name": "x-pool", "at": 5}]}), sim=True)


@pytest.mark.long
def test_the_studies_measure_it():
    options = ["--algorithm", "price_consensus:PriceConsensus", "--rounds", 100, "--json"]
    examples = {"env": {"PYTHONPATH": str(TESTS.parent / "examples")}}
    (column,) = json.loads(apportion("audit", share(COSTS), "--seeds", 1, *options, **examples).stdout)["columns"]
    assert (column["failures"], column["figures"]["loss 10%"]["median"] < 0.05) == ([], True)
    overhead = json.loads(apportion("overhead", share(COSTS), "--agents", "40,80", *options, **examples).stdout)
    bits = [size["per_unit"]["signal"]["information_bits"] for size in overhead["sizes"]]
    assert bits == pytest.approx([40 * 6 * 128, 80 * 6 * 128], rel=0.02)
