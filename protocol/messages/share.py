"""The messages of the share problem."""

from typing import Self

from .message import Amounts, Message, Number, Plane, Whole

NO_NEWS = 2


class Demand(Message, tag=5):
    """What the sender takes of the server's resources in this round. A pack sends one row for each agent."""

    plane = Plane.USE
    round: Whole
    amounts: Amounts

    def of_one(self, agents: int) -> Self:
        return type(self)(self.round, Amounts(self.amounts[: len(self.amounts) // agents]))


class Capacity(Message, tag=7):
    """For each resource, 1 if it was overdrawn and otherwise 0. From the control unit, 2 says that the bit was lost."""

    round: Whole
    bits: tuple[Whole, ...]

    def information_bits(self, *, broadcast: bool) -> int:
        # The control unit only passes a server's bit on, so the bit counts once, where the agents hear it.
        return len(self.bits) if broadcast else 0


class Load(Message, tag=8):
    """The total taken of each of the server's resources."""

    round: Whole
    totals: tuple[Number, ...]


class Omega(Message, tag=9):
    """Ω for each resource. An agent asks for a unit with a probability that grows with it."""

    round: Whole
    values: tuple[Number, ...]


# The first release sent the next two under the codes and the kinds of `Capacity` and `Omega`, so they keep those.


class BitHistory(Message, tag=7):
    """For each resource, the capacity bits of the last 7 rounds as one number. The newest bit is the lowest."""

    kind = "capacity"
    round: Whole
    bits: tuple[Whole, ...]

    def information_bits(self, *, broadcast: bool) -> int:
        return len(self.bits)  # the older bits tell nothing new


class SearchState(Message, tag=9):
    """The state of a price search: each resource's level, and then each one's last move."""

    kind = "omega"
    round: Whole
    values: tuple[Number, ...]


class SumPrices(Message, tag=40):
    """A price for each resource, after the positions and the prices of those weighted sums that have one."""

    kind = "prices"
    round: Whole
    sums: tuple[Whole, ...]
    sum_prices: tuple[Number, ...]
    prices: tuple[Number, ...]

    def information_bits(self, *, broadcast: bool) -> int:
        # The control unit only passes the servers' prices on, so they count once, where the agents hear them.
        return super().information_bits(broadcast=broadcast) if broadcast else 0
