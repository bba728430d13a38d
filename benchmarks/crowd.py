"""900 agent processes and one server."""

from harness import Line, PeakMemory, compare, round_seconds, run, server_seconds, tenants, yardstick

AGENTS, FEW = 900, 60


def measure():
    fresh_seconds = yardstick("fresh_interpreters", AGENTS)
    starts, costs, few_costs = [], [], []
    with tenants(AGENTS) as many, tenants(FEW) as few:
        for _ in range(2):
            few_costs.append(round_seconds(few, "--rounds", 1500) / FEW * 1e6)
            summary = run(many, "--rounds", 200, "--processes", AGENTS)
            costs.append(summary["seconds"]["run"] / summary["rounds"] / AGENTS * 1e6)
            starts.append(summary["seconds"]["start"])
        run(many, "--rounds", 100, "--processes", AGENTS, watch=(memory := PeakMemory()), every=2)
        served = server_seconds(many, 200, "--processes", AGENTS)
    yield compare("time for an agent's turn, with 900 processes against 60", costs, few_costs, "µs", at_most=2)
    yield compare("time to start 900 fresh interpreters, against ours", [fresh_seconds] * 2, starts, "s", at_least=5)
    yield Line("memory of each process", memory.of_roles / summary["processes"], "MB", at_most=8)
    yield Line("the server's processor time for a message", 1e6 * served / AGENTS, "µs")
