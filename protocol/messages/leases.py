"""The messages of `safe-price`. A server's caller is an agent, or a server beneath it.

A caller sends one bid in each round, so the round is the bid's number. A server numbers its prices and cuts from 1.
"""

from .message import BITS_PER_NUMBER, Message, Number, Whole


class LeaseBid(Message, tag=36):
    """The most that the caller will take of each resource until a later bid is granted.

    `answers` is the `number` of the price or cut that this bid responds to, or 0 if the caller knows none.
    """

    kind = "bid"
    round: Whole
    answers: Whole
    amounts: tuple[Number, ...]

    def information_bits(self, *, broadcast: bool) -> int:
        return BITS_PER_NUMBER * len(self.amounts)


class LeaseGrant(Message, tag=37):
    """Renews the caller's lease, counted from the round in `bid`.

    A bit of 1 also lets the caller raise its use of that resource to that bid. If `bits` is empty, nothing is renewed.
    """

    kind = "grant"
    round: Whole
    bid: Whole
    bits: tuple[Whole, ...]

    def information_bits(self, *, broadcast: bool) -> int:
        return len(self.bits)


class LeasePrice(LeaseGrant, tag=38):
    """A grant, with a price Ω for each resource. It is repeated until the caller has bid at that price."""

    kind = "price"
    number: Whole
    prices: tuple[Number, ...]

    def information_bits(self, *, broadcast: bool) -> int:
        return len(self.bits) + BITS_PER_NUMBER * len(self.prices)


class LeaseCut(LeaseGrant, tag=39):
    """A grant, with a factor by which the caller must immediately multiply what it holds above its fallback."""

    kind = "cut"
    number: Whole
    factors: tuple[Number, ...]

    def information_bits(self, *, broadcast: bool) -> int:
        return len(self.bits) + BITS_PER_NUMBER * len(self.factors)
