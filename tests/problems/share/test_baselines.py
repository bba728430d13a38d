"""`dual-gradient` and `gossip`, beside `admm`."""

import random
import tomllib
from pathlib import Path

import numpy as np
import pytest

from apportion.deploy import load, run

from support import refusal, share, simulate

COSTS = [f"{a} * x^2" for a in (1, 2, 3, 4, 6, 12)]
BEST = 6 * np.array([12, 6, 4, 3, 2, 1]) / 28  # in proportion to 1/a


@pytest.mark.parametrize("algorithm", ["dual-gradient", "admm", "gossip"])
def test_each_comes_within_a_thousandth_on_cloud_with_its_defaults(algorithm):
    summary = simulate("cloud", algorithm=algorithm, rounds=100).summary
    assert summary["error"] < 1e-3
    assert summary["objective"] == pytest.approx(42.694065, rel=1e-4)


def test_dual_gradient_follows_its_recurrence():
    """With costs x² and 2x², the total at a price p is 3p/4."""
    price = 1.0
    for _ in range(4):
        price += 0.5 * (6 - 0.75 * price)
    parameters = {"step": 0.5, "initial": 1}
    result = simulate(share(COSTS[:2], algorithm="dual-gradient", rounds=5, parameters=parameters))
    assert result.allocation[:, 0] == pytest.approx([price / 2, price / 4])


def test_dual_gradient_leaves_a_limit_unused_that_nobody_wants():
    agents = [{"name": "a", "utility": "2*x - x^2"}, {"name": "b", "utility": "4*x - x^2"}]
    for limit, best in ((10, [1, 2]), (2, [0.5, 1.5])):
        file = share(agents, algorithm="dual-gradient", servers=[{"name": "s", "limit": {"x": limit}}], rounds=100)
        assert simulate(file).allocation[:, 0] == pytest.approx(best, rel=1e-6)


def test_a_broadcast_counts_as_in_the_paper_and_its_uplink_apart():
    """Alam et al. count 64 bits for each resource's Ω."""
    traffic = simulate("cloud", algorithm="omega", rounds=10).summary["traffic"]
    assert sum(each["information_bits"] for each in traffic.values()) == 10 * 2 * 64
    assert {kind: each["uplink_bits"] for kind, each in traffic.items() if each["uplink_bits"]} == {"load": 11 * 2 * 64}


def test_gossip_has_only_agents_and_gives_the_same_on_the_cluster():
    scenario = load(share(COSTS, algorithm="gossip", rounds=120), {"faults.loss": 0.3})
    cluster = run(scenario)
    assert cluster.summary["processes"] == len(COSTS)
    assert {(link["from"], link["to"]) for link in cluster.summary["links"]} == {("agent", "agent")}
    assert (cluster.allocation == run(scenario, sim=True).allocation).all()
    assert cluster.allocation[:, 0] == pytest.approx(BEST, rel=1e-3)
    assert (cluster.summary["overshoot"], cluster.allocation.sum()) == (0, pytest.approx(6, rel=1e-4))


def test_an_agent_at_its_bound_passes_amounts_on():
    """On the line a - b - c - d, b and c want nothing, and a would rather give all to d."""
    agents = ["10 * x", {"cost": "20 * x", "max": 1}, {"cost": "30 * x", "max": 1}, "x"]
    edges = [["a", "b"], ["b", "c"], ["c", "d"]]
    result = simulate(share(agents, algorithm="gossip", rounds=200, parameters={"edges": edges}))
    assert result.allocation[:, 0] == pytest.approx([0, 0, 0, 6], abs=1e-3)


@pytest.mark.parametrize("cost", ["max(x, 5*x - 8) + y^2", "-log(x) - 2*log(y)", "x^2 + x*y + y^2", "x^1.5"])
def test_gossip_takes_costs_that_are_not_smooth_or_not_separable(cost):
    agents = [cost, "x^2 + 3 * y^2", "2 * x^2 + y^2"]
    assert simulate(share(agents, {"x": 6, "y": 3}, "gossip", rounds=120)).error < 1e-3


def test_a_restarted_agent_gets_back_what_it_held():
    crash = [{"name": "a", "at": 30, "back_at": 40}, {"name": "d", "at": 60, "back_at": 61}]
    result = simulate(share(COSTS, algorithm="gossip", rounds=400), {"faults.crash": crash, "faults.delay": 1})
    assert result.allocation[:, 0] == pytest.approx(BEST, rel=1e-4)


def _history(chance, names, clock):
    faults = {"loss": chance.choice([0, 0.3, 0.6]), "duplicate": 0.2, "delay": chance.choice([0, 2]), "jitter": 3}
    crashes = []
    for name in chance.sample(names, chance.randint(0, 4)):
        at = chance.randint(1, 20)
        for _ in range(2):
            crashes.append({"name": name, "at": at, "back_at": (back_at := at + chance.randint(1, 10))})
            at = back_at + chance.randint(2, 15)
    cut = {"names": chance.sample(names, 2), "at": chance.randint(1, 30), "back_at": chance.randint(31, 50)}
    return faults | {"crash": crashes, "partition": [cut], "clock_drift": 0.2 * (clock == "wall")}


@pytest.mark.parametrize("clock", ["lockstep", "wall"])
@pytest.mark.parametrize(
    "seed", [*range(6), *(pytest.param(seed, marks=pytest.mark.exhaustive) for seed in range(6, 300))]
)
def test_gossip_never_exceeds_the_capacity(seed, clock):
    chance = random.Random(seed)
    agents = [
        {"cost": f"{10 ** chance.uniform(-1, 1):.3f} * x^{chance.choice([1, 2, 4])}", "min": chance.choice([0, 0.3])}
        | chance.choice([{}, {"max": 1.5}])
        for _ in range(6)
    ]
    keys = {
        "faults": _history(chance, list("abcdef"), clock),
        "parameters": {"graph": chance.choice(["ring", "random"])},
    }
    summary = simulate(share(agents, algorithm="gossip", rounds=100, seed=seed, clock=clock, **keys)).summary
    assert summary["overshoot"] == 0


def test_a_graph_from_a_file_is_kept_in_the_run_folder():
    Path("links.csv").write_text("From;To\na;b\nb;c\n", encoding="utf-8")
    result = simulate(share(COSTS[:3], algorithm="gossip", rounds=5), {"parameters.graph": "links.csv"}, saved=True)
    assert sum(link["messages"] for link in result.summary["links"] if link["message"] == "trade") == 6 * 2 * 2
    Path("links.csv").unlink()
    stored = tomllib.loads((result.folder / "scenario.toml").read_text(encoding="utf-8"))
    assert stored["parameters"]["edges"] == [["a", "b"], ["b", "c"]]
    assert (simulate(result.folder).allocation == result.allocation).all()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"parameters.edges": [["a", "b"]]}, 'no path leads from "a" to "c"'),
        ({"parameters.edges": [["a", "bb"]]}, 'no agent is named "bb"'),
        ({"parameters.edges": [["a"]]}, "must be a pair"),
        ({"parameters.graph": "star"}, "parameters.graph"),
        ({"parameters.graph": "none.csv"}, "none.csv"),
        ({"parameters.degree": 3}, "must be even for 5 agents"),
        ({"agents.a.join": 5}, "gossip cannot take `join`"),
    ],
)
def test_a_graph_or_a_scenario_that_cannot_work_is_refused(changes, words):
    assert words in refusal(share(COSTS[:5], algorithm="gossip"), changes)
