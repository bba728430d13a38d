"""A lock-step round of 60 agent processes under `safe-price`, against one under `aimd`."""

from harness import compare, in_turns, round_seconds, tenants

AGENTS = 60
ROUNDS = 500


def measure():
    with tenants(AGENTS) as path:
        cost = in_turns(
            5,
            aimd=lambda: 1000 * round_seconds(path, "--rounds", ROUNDS),
            safe=lambda: 1000 * round_seconds(path, "--rounds", ROUNDS, "--algorithm", "safe-price"),
        )
    yield compare("a round of `safe-price`, against one of `aimd`", cost["safe"], cost["aimd"], "ms", at_most=2)
