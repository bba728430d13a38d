"""A bad scenario is refused with the file, the key and the cause."""

import math
from pathlib import Path

import pytest

from apportion.deploy import load

from support import flow, refusal, share


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"round": 5}, 'round: unknown key. Did you mean "rounds"?'),
        ({"format": 2}, "format: is 2, but this release reads format 1"),
        ({"algorithm": "aimed"}, 'algorithm: no algorithm is named "aimed". Did you mean "aimd"?'),
        ({"rounds": 0}, "rounds: must be greater than or equal to 1, not 0"),
        ({"rounds": "many"}, 'rounds: must be a whole number, not "many"'),
        ({"seed": True}, "seed: must be a whole number, not true"),
        ({"duration": 5}, "duration: does not apply to aimd"),
        ({"clock": "sundial"}, "clock: must be 'lockstep' or 'wall'"),
        ({"agents": []}, "agents: must not be empty"),
        ({"parameters.increse": 1}, 'parameters.increse: unknown key for the algorithm aimd. Did you mean "increase"?'),
        ({"parameters.increase.z": 1}, 'parameters.increase.z: no resource is named "z"'),
        ({"parameters.increase": math.nan}, "parameters.increase: must be a finite number, not nan"),
        ({"parameters.decrease": 1.5}, "parameters.decrease: must be less than 1, not 1.5"),
        ({"servers.0.capacity.x": -1}, "servers[0].capacity.x: must be greater than 0, not -1"),
        ({"servers.0.capacity.x": math.inf}, "servers[0].capacity.x: must be a finite number"),
        ({"servers.0.capacity": 5}, "servers[0].capacity: must be a table"),
        ({"servers.0.capacity.a b": 5}, "servers[0].capacity.a b: this name cannot be used in a formula"),
        ({"servers.0.capacity.y": 5}, "servers[0].capacity.y: no agent's cost or bounds name this resource"),
        ({"servers.0.count": 2}, "servers[0].capacity.x: duplicate resource"),
        ({"servers.0.rate": 2}, "servers[0].rate: unknown key"),
        ({"agents.1.name": "a"}, 'agents[1].name: duplicate name: "a" is already taken by agents[0]'),
        ({"agents.1.name": "a-2", "agents.0.count": 2}, "agents[1].name: duplicate name"),
        ({"agents.1.name": "x-pool"}, "agents[1].name: duplicate name"),
        ({"agents.1.name": "control-unit"}, "agents[1].name: duplicate name"),
        ({"agents.1.name": "\x1b[2J"}, 'agents[1].name: must not contain control characters, not "\\x1b[2J"'),
        ({"agents.1.count": 10**12}, "agents[1].count: brings the scenario past the limit"),
        ({"agents.1.jion": 5}, 'agents[1].jion: unknown key. Did you mean "join"?'),
        ({"agents.1.join": 5, "agents.1.leave": 5}, "agents[1].leave: must come after join"),
        ({"agents.*.join": 5000}, "rounds: the run ends at 3000, before the first agent joins"),
        ({"agents.1.min": 2, "agents.1.max": 1}, "agents[1].max.x: is 1, which is below the min of 2"),
        ({"agents.1.min": -1}, "agents[1].min.x: is -1, but this algorithm's shares lie in [0, inf]"),
        ({"agents.1.max.xx": 1}, 'agents[1].max.xx: no resource is named "xx". Did you mean "x"?'),
        ({"agents.*.min": 4}, "servers[0].capacity.x: the agents' min add up to 8, more than the capacity of 6"),
        ({"agents.*.min": 4, "agents.1.join": 9}, "servers[0].capacity.x: the agents' min add up to 8 from round 9"),
        ({"agents.*.max": 2}, "servers[0].capacity.x: the agents' max add up to 4, less than the capacity of 6"),
        ({"algorithm": "omega"}, "servers[0].capacity.x: the agents' max add up to 2 (this algorithm gives"),
        ({"agents.1.cost": "abs(x)"}, 'agents[1].cost: "abs" at column 1 is not a function'),
        ({"agents.1.cost": "k * x^2"}, 'agents[1].cost: "k" is neither a resource nor a coefficient'),
        ({"agents.1.cost": "k * x^2", "agents.1.k": math.nan}, "agents[1].k: must be a finite number"),
        ({"agents.1.cost": "x+" * 6000 + "x"}, "agents[1].cost: has 12,001 characters, and the limit is 10,000"),
        (
            {"agents.1.cost": "x^2 + 9^9^9^9"},
            "agents[1].cost: a part of it comes to more than 1.8e+308, the limit for a number",
        ),
        ({"agents.1.cost": "-log(x - 1)"}, 'agents[1].cost: the cost of "b" is not a number near x = '),
        ({"agents.*.cost": "-log(x)"}, "parameters.normalization: has no default, as aimd needs costs that rise"),
        ({"agents.c.max": 1}, 'agents.c.max: cannot be set: no entry is named "c"'),
    ],
)
def test_share(changes, message):
    assert refusal(share(["x^2", "2 * x^2"], algorithm="aimd"), changes).startswith(f"case.toml: {message}")


@pytest.mark.parametrize(
    "cost",
    [
        "sqrt(x) + y^2",
        "-x^2 + y^2",
        "x^3 - 0.1 * x^2 + y^2",
        "x^2 - x^4 / 200 + y^2",
        "1 / (x - 3)^2 + y^2",
        "-sqrt((x - 2)^2) + y^2",
        "1000 * x - 0.0001 * x^2 + 1e9 * y^2",
        "x * y",
        "x^2 + y^2 + 3 * x * y",
        "x^4 + y^4 + x * y",
    ],
)
def test_a_cost_that_is_not_convex(cost):
    assert 'agents[1].cost: the cost of "b" is not convex' in refusal(share(["x^2 + y^2", cost], {"x": 6, "y": 6}))


@pytest.mark.parametrize(
    "agent",
    [
        "5",
        "3 * x",
        "x^1.5",
        "x * log(x)",
        "-log(x) - sqrt(y)",
        "exp(200 * x)",
        "(x + y)^6",
        "(x - y)^2",
        "x^2 / (1 + y)",
        "sqrt(x^2 + y^2)",
        "log(exp(x) + exp(y))",
        "(x + 1) * (x + 2) - x^2",
        {"cost": "1 / (5 - x)", "max": 5},
        {"cost": "x^3 - 3 * x^2", "min": 1},
        {"cost": "sqrt(x)", "min": 2, "max": 2},
    ],
)
def test_a_cost_that_is_convex_within_its_bounds_is_taken(agent):
    assert load(share(["x^2 + y^2", agent], {"x": 6, "y": 6})).problem.agents == ["a", "b"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"agents.0.route": ["lathe2"]}, 'agents[0].route: no server is named "lathe2". Did you mean "lathe-2"?'),
        ({"agents.0.route": []}, "agents[0].route: must not be empty"),
        ({"agents.0.route": [1]}, "agents[0].route[0]: must be text in quotes, not 1"),
        ({"agents.0.queue_limit": 0}, "agents[0].queue_limit: must be greater than 0"),
        ({"agents.0.cost": "x"}, "agents[0].cost: unknown key"),
        ({"servers.*.service": "gamma"}, "servers[0].service: must be 'fixed' or 'exponential'"),
        ({"servers": [{"name": "lathe-2"}]}, "servers[0].rate: is missing"),
        ({"clock": "lockstep"}, "clock: delay-rate has no common rounds"),
        ({"rounds": 5}, "rounds: does not apply to delay-rate"),
    ],
)
def test_flow(changes, message):
    assert refusal(flow([{"route": ["lathe-2"]}], {"lathe-2": 5}), changes).startswith(f"case.toml: {message}")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"seed = 1\nseed = 2", "is not valid TOML"),
        (b"", "algorithm: is missing"),
        (b"PK\3\4\0\0", "is not a text file"),
    ],
)
def test_a_file_that_is_no_scenario(content, cause):
    Path("bad.toml").write_bytes(content)
    assert refusal("bad.toml").startswith(f"bad.toml: {cause}")


def test_a_scenario_that_is_not_there():
    assert 'Did you mean "cloud"?' in refusal("clod")
    assert refusal("gone.toml") == "gone.toml: cannot be read: No such file or directory"


def test_a_max_beside_coupled_costs_is_refused():
    for costs in (["max(x, y)", "x^2 + y^2"], ["max(x, 2 * x - 1) + y", "(x + y)^2"]):
        assert "agents[0].cost: max needs" in refusal(share(costs, {"x": 1, "y": 1}))
