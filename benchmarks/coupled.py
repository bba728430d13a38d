"""`parking`, whose costs couple two resources, under `one-bit-price` and under `omega`."""

from harness import compare, in_turns, round_seconds

ROUNDS = 300

# From the scenario's own start the two prices stay equal, and soon settle. From these they keep moving, so that every
# agent has a new best share to find in every round.
UNEQUAL_PRICES = ("--set", "parameters.initial={regular = 1, charging = 3}")


def measure():
    def milliseconds(*arguments):
        return lambda: 1000 * round_seconds("parking", "--sim", "--rounds", ROUNDS, *arguments)

    cost = in_turns(
        5,
        omega=milliseconds(),
        settling=milliseconds("--algorithm", "one-bit-price"),
        moving=milliseconds("--algorithm", "one-bit-price", *UNEQUAL_PRICES),
    )
    yield compare(
        "a round of `one-bit-price`, against one of `omega`", cost["settling"], cost["omega"], "ms", at_most=20
    )
    yield compare("the same from unequal prices", cost["moving"], cost["omega"], "ms", at_most=20)
