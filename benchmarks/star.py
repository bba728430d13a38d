"""A lock-step `aimd` round of 60 agent processes and one server."""

from harness import compare, in_turns, round_seconds, tenants, yardstick

AGENTS = 60
ROUNDS = 1500


def measure():
    with tenants(AGENTS) as path:
        seconds = in_turns(
            5,
            bare=lambda: yardstick("bare_star", AGENTS, ROUNDS),
            ours=lambda: round_seconds(path, "--rounds", ROUNDS),
            mango=lambda: yardstick("mango_star", AGENTS, ROUNDS // 5, needs="mango"),
            osbrain=lambda: yardstick("osbrain_star", AGENTS, ROUNDS // 3, needs="osbrain"),
        )
    cost = {name: [each / AGENTS * 1e6 for each in figures] for name, figures in seconds.items()}
    yield compare("our time for a round, against bare pyzmq's", cost["ours"], cost["bare"], "µs an agent", at_most=1.8)
    yield compare("osBrain's time, against ours", cost["osbrain"], cost["ours"], "µs an agent", at_least=1)
    yield compare("mango's time, against ours", cost["mango"], cost["ours"], "µs an agent", at_least=2.4)
