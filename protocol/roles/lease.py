"""The caller's side of `safe-price`, which an agent and a server with a parent have in common."""

import math
from collections import deque
from collections.abc import Sequence

from apportion.formulas.columns import greater, lesser
from apportion.protocol.messages.encoding import BadMessageError
from apportion.protocol.messages.leases import LeaseBid, LeaseCut, LeaseGrant, LeasePrice


class Lease:
    """Tracks how much one server allows this caller to use. Each list has an amount for each of the server's resources.

    The server's reservation is safe because this class keeps three invariants:

    - The caller uses no more than its latest bid, except that it may always use its fallback.
    - Its use rises only when a grant has a bit of 1, and only to the smallest of the granted bid and all later bids.
    - Its use returns to its fallback `rounds` rounds after the latest bid that was renewed, by its own clock.
    """

    def __init__(self, rounds: int, fallback: Sequence[float]) -> None:
        self.fallback = fallback  # the amounts that the caller may always use
        self.prices: tuple[float, ...] = ()  # empty until a price arrives, and again after a long silence
        self.number = 0  # the number of the latest price or cut
        self.is_cut = False  # whether that number belongs to a cut
        self.ceiling = [math.inf] * len(fallback)  # the most that the caller may use under that cut
        self._rounds, self._round = rounds, 0
        self._ends_at = self._heard_at = 0
        self._granted = [-math.inf] * len(fallback)
        self._bids: deque[LeaseBid] = deque()  # the bids for which a grant could still take effect
        self._all_granted = (1,) * len(fallback)

    @property
    def is_valid(self) -> bool:
        return self._round < self._ends_at

    @property
    def ends_at(self) -> int:
        """The first round in which the lease is not valid, unless it is renewed."""
        return self._ends_at

    @property
    def usable(self) -> list[float]:
        return list(map(self.usable_of, range(len(self.fallback))))

    def usable_of(self, j: int) -> float:
        return greater(self.fallback[j], lesser(self._granted[j], self.ceiling[j]))

    def begin_round(self, round_number: int) -> None:
        """Call this before handling the round's messages, so that a late renewal cannot restore an expired grant."""
        self._round = round_number
        if round_number >= self._ends_at:
            self._granted = [-math.inf] * len(self.fallback)
        while self._bids and self._bids[0].round + self._rounds <= round_number:
            self._bids.popleft()
        if round_number - self._heard_at > self._rounds:  # so that a caller that hears nothing stops asking
            self.prices, self.number, self.is_cut = (), 0, False

    def assume(self, prices: tuple[float, ...]) -> None:
        """Sets the prices at which a new caller bids until it receives some. They last as long as a lease."""
        self.prices, self._heard_at = self.prices or prices, self._round

    def adopt(self, amounts: Sequence[float], ends_at: int) -> None:
        """Restarts the lease from amounts that the server is also told. Earlier bids and cuts are forgotten."""
        self._granted, self._ends_at = list(amounts), ends_at
        self.number, self.is_cut, self.ceiling = 0, False, [math.inf] * len(self.fallback)
        self._bids.clear()

    def hear(self, grant: LeaseGrant) -> None:
        is_bare = type(grant) is LeaseGrant
        if not is_bare or grant.bits != self._all_granted:
            self._check(grant)
        self._heard_at, bids, renewed = self._round, self._bids, grant.bid
        if grant.bits:
            while bids and bids[0].round < renewed:
                bids.popleft()
            if bids and bids[0].round == renewed:
                self._ends_at = renewed + self._rounds
                if bids[0].amounts != tuple(self._granted):
                    self._rise(grant.bits)
        if is_bare:
            return
        if isinstance(grant, LeasePrice):
            self.prices, self.number, self.is_cut = grant.prices, grant.number, False
            self.ceiling = [math.inf] * len(self.fallback)
        elif isinstance(grant, LeaseCut) and grant.number != self.number:
            held = zip(self.fallback, self.usable, grant.factors, strict=True)
            self.ceiling = [usable if by == 1 else least + by * (usable - least) for least, usable, by in held]
            self.number, self.is_cut = grant.number, True

    def bid(self, amounts: Sequence[float], answers: int) -> LeaseBid:
        self._bids.append(bid := LeaseBid(self._round, answers, tuple(amounts)))
        if amounts != self._granted:
            self._granted = list(map(min, self._granted, amounts))
        return bid

    def _rise(self, bits: Sequence[int]) -> None:
        """Applies a grant to the oldest stored bid, raising the granted amount of each resource whose bit is 1."""
        bids = self._bids
        for j, bit in enumerate(bits):
            if bit and bids[0].amounts[j] > self._granted[j]:
                self._granted[j] = max(self._granted[j], min([bid.amounts[j] for bid in bids]))

    def _check(self, grant: LeaseGrant) -> None:
        factors = grant.factors if isinstance(grant, LeaseCut) else ()
        values = grant.prices if isinstance(grant, LeasePrice) else factors
        resources = len(self.fallback)
        if len(grant.bits) not in (0, resources) or (type(grant) is not LeaseGrant and len(values) != resources):
            raise BadMessageError("the grant has the wrong number of resources")
        if (fractions := grant.bits + factors) and not 0 <= min(fractions) <= max(fractions) <= 1:
            raise BadMessageError("a bit or a factor is not from 0 to 1")
