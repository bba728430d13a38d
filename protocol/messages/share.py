"""The messages of the share problem."""

from typing import Self

from .message import BITS_PER_NUMBER, Amounts, Message, Number, Plane, Whole

NO_NEWS = 2
"""In a `Capacity` message from the control unit, this value replaces a bit that was lost."""


class Demand(Message, tag=5):
    """What the sender takes of the server's resources in this round. A pack sends one row for each agent."""

    plane = Plane.USE
    round: Whole
    amounts: Amounts

    def of_one(self, agents: int) -> Self:
        return type(self)(self.round, Amounts(self.amounts[: len(self.amounts) // agents]))


class Capacity(Message, tag=7):
    """`bits` has 1 for each resource whose use exceeded the capacity, and 0 for the others.

    In a message from the control unit, 2 means that a server's bit was lost.
    """

    round: Whole
    bits: tuple[Whole, ...]

    def information_bits(self, *, broadcast: bool) -> int:
        return len(self.bits)


class Load(Message, tag=8):
    """`totals` has the total that the agents took of each of the server's resources in this round."""

    round: Whole
    totals: tuple[Number, ...]


class Omega(Message, tag=9):
    """`values` has the signal Ω for each resource. An agent asks for a unit with a probability that grows with Ω."""

    round: Whole
    values: tuple[Number, ...]


# For compatibility with the first release, the next two have the same codes and kinds as `Capacity` and `Omega`.


class BitHistory(Message, tag=7):
    """For each resource, the capacity bits of the last 7 rounds as one number. The newest bit is the lowest."""

    kind = "capacity"
    round: Whole
    bits: tuple[Whole, ...]

    def information_bits(self, *, broadcast: bool) -> int:
        return len(self.bits)  # the older bits were counted when they were first sent


class SearchState(Message, tag=9):
    """The state of a price search: each resource's level, and then each one's last move."""

    kind = "omega"
    round: Whole
    values: tuple[Number, ...]


class SumPrices(Message, tag=40):
    """`prices` has a price for each resource. `sum_prices` has those of the weighted sums at the positions `sums`."""

    kind = "prices"
    round: Whole
    sums: tuple[Whole, ...]
    sum_prices: tuple[Number, ...]
    prices: tuple[Number, ...]


class Prices(Message, tag=50):
    """A price for each resource. An agent takes the share at which its marginal cost is that price."""

    round: Whole
    values: tuple[Number, ...]


class Trade(Message, tag=51):
    """The sender's price of each resource, and its running totals of what it has given to and received from the other.

    `answers` is 1 more than the round of the last trade that it heard from the receiver, or 0 if it has heard none.
    `totals_are` is 0 if the totals are complete, 1 while a restarted sender lacks them, and 2 if both ends lost them.
    """

    round: Whole
    answers: Whole
    totals_are: Whole
    prices: tuple[Number, ...]
    given: tuple[Number, ...]
    received: tuple[Number, ...]

    def information_bits(self, *, broadcast: bool) -> int:
        return BITS_PER_NUMBER * (len(self.prices) + len(self.given) + len(self.received))
