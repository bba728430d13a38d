"""`safe-price` with a `fan_in` of 32, as the agents grow from 100 to 10,000."""

from harness import Line, run, scenario_file, server_seconds

FAN_IN = 32
ROUNDS = 40


def pool(agents):
    entries = [{"count": agents // 2, "utility": f"{slope} * x - x^2"} for slope in (3, 4)]
    servers = [{"name": "pool", "limit": {"x": agents}}]
    return scenario_file({"algorithm": "safe-price", "fan_in": FAN_IN, "servers": servers, "agents": entries})


def measure():
    busiest = {}
    for agents in (100, 1000, 10_000):
        with pool(agents) as path:
            summary = run(path, "--sim", "--rounds", ROUNDS)
        busiest[agents] = summary["busiest"]["wire_bytes"] / ROUNDS
        everyone = sum(tally["wire_bytes"] for tally in summary["traffic"].values()) / ROUNDS
        yield Line(f"{agents:,} agents: the busiest process in a round", busiest[agents], "bytes")
        yield Line(f"{agents:,} agents: all traffic in a round, for each agent", everyone / agents, "bytes")
    yield Line("the busiest process at 10,000 agents, against 100", busiest[10_000] / busiest[100], at_most=1.5)
    with pool(FAN_IN) as path:
        yield Line(f"a server's processor time for a round of {FAN_IN} callers", server_seconds(path, 3000) * 1e3, "ms")
