"""The messages of the share problem."""

from typing import Self

from .message import BITS_PER_NUMBER, Amounts, Message, Number, Plane, Whole

NO_NEWS = 2


class Demand(Message, tag=5):
    """What the sender takes of the server's resources in this round. A pack sends one row for each agent."""

    kind, plane = "demand", Plane.USE
    round: Whole
    amounts: Amounts

    def of_one(self, agents: int) -> Self:
        return type(self)(self.round, Amounts(self.amounts[: len(self.amounts) // agents]))


class Capacity(Message, tag=7):
    """For each resource, 1 if it was overdrawn. Higher bits may repeat the signals of the rounds before.

    Where they do not, 2 (`NO_NEWS`) stands for a resource whose bit was lost.
    """

    kind, plane = "capacity", Plane.SIGNAL
    round: Whole
    bits: tuple[Whole, ...]

    def information_bits(self, *, broadcast: bool) -> int:
        # The control unit only passes a server's bit on, so the bit counts once, where the agents hear it.
        return len(self.bits) if broadcast else 0


class Load(Message, tag=8):
    """The total taken of each of the server's resources."""

    kind, plane = "load", Plane.SIGNAL
    round: Whole
    totals: tuple[Number, ...]

    def information_bits(self, *, broadcast: bool) -> int:
        return BITS_PER_NUMBER * len(self.totals)


class Omega(Message, tag=9):
    """Ω for each resource. In a price search: each resource's level, then each one's last move."""

    kind, plane = "omega", Plane.SIGNAL
    round: Whole
    values: tuple[Number, ...]

    def information_bits(self, *, broadcast: bool) -> int:
        return BITS_PER_NUMBER * len(self.values)
