"""`masked = true`: gives the same result, although a server and its partner each receive only random numbers."""

import random

import numpy as np
import pytest
from scipy import stats

from apportion.deploy import load, run
from apportion.deploy.simulator.simulator import Simulator
from apportion.problems.plan import make_plan
from apportion.protocol.messages.masking import DemandPart, PartSum, from_words

from support import refusal, rows, share, simulate

ALGORITHMS = ["aimd", "omega", "one-bit-price", "dual-gradient", "admm"]
AGENTS = [
    {"cost": "x^2 + y^2", "count": 3, "leave": 45},
    {"cost": "2 * x^2 + 3 * y^2", "count": 2, "join": 10},
    {"cost": "3 * x^2"},
    {"cost": "x^2 + 2 * y^2"},
]


def _file(algorithm, **keys):
    return share(AGENTS, {"x": 2, "y": 1}, algorithm, rounds=60, **keys)


def _span(chance, **keys):
    return keys | {"at": (at := chance.randint(1, 40)), "back_at": at + chance.randint(1, 15)}


@pytest.mark.parametrize("clock", ["lockstep", "wall"])
@pytest.mark.parametrize(
    "seed", [*range(5), *(pytest.param(seed, marks=pytest.mark.exhaustive) for seed in range(5, 200))]
)
def test_the_result_is_that_of_the_unmasked_run_while_agents_come_go_and_crash(seed, clock):
    chance = random.Random(seed)
    crashes = [_span(chance, name=name) for name in chance.sample(["c", "d", "control-unit"], chance.randint(1, 3))]
    faults = {"loss": chance.choice([0, 0.2]), "delay": chance.choice([0, 1]), "crash": crashes}
    file = _file(ALGORITHMS[seed % 5], seed=seed, clock=clock, faults=faults)
    assert simulate(file, masked=True).allocation == pytest.approx(simulate(file).allocation, abs=1e-12)


def test_a_total_that_just_meets_the_capacity_gives_the_same_bit():
    """On `cloud`, 60 agents add 0.01 in each of 25 rounds, and the capacity is 15."""
    plain, masked = (simulate("cloud", rounds=60, masked=each).allocation for each in (False, True))
    assert (plain == masked).all()


def test_on_the_cluster_each_server_is_two_processes():
    file = _file("one-bit-price", faults={"crash": [{"name": "d", "at": 20, "back_at": 25}]})
    result = run(load(file, {"parameters.masked": True}), processes=2)
    assert (result.summary["processes"], "demand" in result.summary["traffic"]) == (3 + 2 * 2 + 1, False)
    assert (result.allocation == simulate(file).allocation).all()


def _parts(receiver):
    scenario = load(share(["x^2", "2 * x^2"], rounds=300, masked=True))
    simulator, parts = Simulator(make_plan(scenario, 2), scenario.conditions), []
    simulator.start()
    while simulator.playing:
        if (
            simulator.messages
            and (queued := simulator.messages[0])[0].name == receiver
            and type(queued[3]) is DemandPart
        ):
            parts += from_words(queued[3].words)
        simulator.step()
    return parts


@pytest.mark.parametrize("receiver", ["x-pool", "x-pool-partner"])
def test_each_process_hears_uniform_noise_that_the_seed_does_not_repeat(receiver):
    parts = _parts(receiver)
    assert len(set(parts + _parts(receiver))) == 2 * 2 * 301
    assert stats.kstest(np.array(parts, dtype=float) / 2.0**128 + 0.5, "uniform").pvalue > 1e-9


@pytest.mark.parametrize("clock", ["lockstep", "wall"])
@pytest.mark.parametrize("name", ["x-pool", "x-pool-partner"])
def test_the_run_recovers_from_a_crash_of_either_process(name, clock):
    faults = {"crash": [{"name": name, "at": 30, "back_at": 45}]}
    result = simulate(share(["x^2", "2 * x^2"], algorithm="admm", rounds=150, clock=clock, masked=True, faults=faults))
    assert result.allocation[:, 0] == pytest.approx([4, 2], rel=1e-4)


@pytest.mark.parametrize("clock", ["lockstep", "wall"])
@pytest.mark.parametrize("receiver", ["x-pool", "x-pool-partner"])
def test_no_mask_is_left_in_a_total_when_only_one_process_hears_an_agent(receiver, clock):
    scenario = load(share(["x^2", "2 * x^2", "2 * x^2"], algorithm="admm", rounds=200, clock=clock, masked=True))
    simulator, totals, counted = Simulator(make_plan(scenario, 3), scenario.conditions), [], set()
    simulator.start()
    while simulator.playing:
        port, sender, _, message = simulator.messages[0] if simulator.messages else (None, "", 0, None)
        if type(message) is DemandPart and (port.name, sender) == (receiver, "a") and 40 <= message.round < 60:
            simulator.messages.popleft()
            continue
        if type(message) is PartSum:
            counted.add(message.heard)
        simulator.step()
        totals += simulator.ports["x-pool"].gate._role._last
    assert 0 <= min(totals) <= max(totals) < 20
    assert totals[-1] == pytest.approx(6)
    assert b"\x06" in counted or (clock, receiver) == ("wall", "x-pool-partner")  # which goes by the last part


def test_parts_are_matched_though_the_clocks_drift_many_rounds_apart():
    keys = {"clock": "wall", "masked": True, "faults": {"clock_drift": 0.2}}
    folder = simulate(share(["x^2", "2 * x^2"], algorithm="dual-gradient", rounds=400, **keys)).folder
    heard = [float(row["heard"]) for row in rows(folder / "server_series.csv") if 200 <= int(row["round"]) < 250]
    assert heard == pytest.approx([6] * 50, rel=1e-4)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"algorithm": "safe-price"}, "masked: safe-price cannot hide its demands"),
        ({"algorithm": "gossip"}, "masked: gossip cannot hide its demands"),
        ({"fan_in": 2}, "Leave out `fan_in`"),
        ({"masked": "yes"}, "masked"),
    ],
)
def test_masking_is_refused_where_it_cannot_work(keys, words):
    assert words in refusal(share(["x^2"] * 4, masked=True), **keys)
