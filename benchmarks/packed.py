"""1,000,000 agents from a table, packed into four processes, and one server."""

from time import perf_counter

from harness import Line, PeakMemory, compare, in_turns, run, server_seconds, tenants, yardstick

AGENTS = 1_000_000
ROUNDS = 300


def measure():
    whole = {AGENTS: [], AGENTS // 10: []}

    def round_milliseconds(path, agents):
        began_at = perf_counter()
        summary = run(path, "--rounds", ROUNDS)
        whole[agents].append(perf_counter() - began_at)
        return 1000 * summary["seconds"]["run"] / ROUNDS

    with tenants(AGENTS) as large, tenants(AGENTS // 10) as small:
        rounds = in_turns(
            3,
            bare=lambda: 1000 * yardstick("bare_aimd", AGENTS, 1, ROUNDS),
            large=lambda: round_milliseconds(large, AGENTS),
            small=lambda: round_milliseconds(small, AGENTS // 10),
        )
        run(large, "--rounds", ROUNDS, watch=(most := PeakMemory()))
        run(small, "--rounds", ROUNDS, watch=(less := PeakMemory()))
        served = server_seconds(large, ROUNDS)
    yield compare("our time for a round, against a bare numpy loop's", rounds["large"], rounds["bare"], "ms", at_most=3)
    yield Line("memory of all processes", most.of_all, "MB", at_most=1000)
    yield Line("memory of the roles alone", most.of_roles, "MB")
    yield Line("the server's processor time for a round", 1000 * served, "ms")
    yield compare(
        "time for a round, against that with 100,000 agents", rounds["large"], rounds["small"], "ms", at_most=12
    )
    yield compare("time for 300 rounds, with start and report, against the same", *whole.values(), "s", at_most=12)
    yield compare("memory, against the same", [most.of_all], [less.of_all], "MB", at_most=12)
