"""The simulator on `cloud`."""

from harness import compare, in_turns, round_seconds, yardstick

ROUNDS = 20_000


def measure():
    cost = in_turns(
        9,
        bare=lambda: 1e6 * yardstick("bare_aimd", 60, 2, ROUNDS),
        ours=lambda: 1e6 * round_seconds("cloud", "--sim", "--rounds", ROUNDS),
    )
    yield compare("our time for a round, against a bare numpy loop's", cost["ours"], cost["bare"], "µs", at_most=4)
