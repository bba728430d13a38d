"""Share scenarios with limits that nest."""

import tomllib

from apportion.scenarios.catalog import BUILT_IN

from support import rows, write

FEEDERS = tomllib.loads("""
algorithm = "safe-price"
rounds = 400
servers = [
    { name = "site", limit = { power = 50 }, schedule = [{ at = 200, power = 14 }] },
    { name = "north", parent = "site", limit = { power = 20 } },
    { name = "south", parent = "site", limit = { power = 40 } },
]
agents = [
    { name = "a", server = "north", utility = "log(power)" },
    { name = "b", server = "north", utility = "3 * log(power)" },
    { name = "c", server = "south", weight = 1 },
    { name = "d", server = "south", weight = 2 },
]
""")
"""The optimum is 5, 15, 10 and 20 while north is full, and 2, 6, 2 and 4 from round 200."""

STEADY = {"servers.0.schedule": []}
DISTRICT = BUILT_IN["district"]


def feeders(**keys):
    return write(FEEDERS | keys)


def three_levels(random, shape="log", **keys):
    """60 agents beneath 1 + 4 + 12 servers. Some limits bind and some do not."""
    servers, agents = [{"name": "top", "limit": {"x": random.uniform(250, 450)}}], []
    for i in range(4):
        servers.append({"name": f"m{i}", "parent": "top", "limit": {"x": random.uniform(60, 160)}})
        for j in range(3):
            servers.append({"name": f"m{i}s{j}", "parent": f"m{i}", "limit": {"x": random.uniform(20, 60)}})
            agents += [_agent(random, shape) | {"server": f"m{i}s{j}"} for _ in range(5)]
    return write({"algorithm": "safe-price", "servers": servers, "agents": agents} | keys)


def one_level(random, shape="log", **keys):
    servers = [{"name": "top", "limit": {"x": random.uniform(250, 450)}}]
    return write(
        {"algorithm": "safe-price", "servers": servers, "agents": [_agent(random, shape) for _ in range(60)]} | keys
    )


SHAPES = ["log", "quadratic", "mixed"]


def _agent(random, shape):
    weight, most = random.uniform(1, 9), random.uniform(5, 25)
    return {
        "log": {"weight": weight},
        "quadratic": {"utility": f"{weight} * (x - x^2 / {2 * most})"},
        "mixed": {"utility": f"{weight} * {random.choice(['sqrt(x)', 'log(1 + x)', '(1 - exp(-x/9))'])}", "max": most},
    }[shape]


def errors(result):
    """By round, for a run of at most 500."""
    return {int(row["round"]): float(row["error"]) for row in rows(result.folder / "series.csv")}


def settled_from(result, within=1e-3):
    """The round from which the error stays that small."""
    return 1 + max((at for at, error in errors(result).items() if error > within), default=-1)
