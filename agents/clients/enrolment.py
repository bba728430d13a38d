"""The state of a program's enrolment with one top server. Its `Lease` counts time in milliseconds."""

import math
from dataclasses import dataclass

from apportion.protocol.messages.leases import LeaseGrant
from apportion.protocol.messages.programs import Terms
from apportion.protocol.roles.lease import Lease

from .pacer import Rates

_NEVER = 10**15


def milliseconds(seconds: float) -> int:
    return math.floor(1000 * seconds)


@dataclass(kw_only=True)
class Enrolment:
    """One enrolment. If the terms have no lease, its `Lease` never ends and `fallback` is the least it takes."""

    fallback: list[float]  # the fallback that the program asks for
    has_lease: bool
    patience_seconds: float

    def __post_init__(self) -> None:
        self.lease = Lease(0, [0.0] * len(self.fallback))
        self.terms: Terms | None = None  # the latest terms, kept even after they stop applying
        self.is_enrolled = False
        self.heard_at = self.renewed_at = -math.inf

    @property
    def lasts_seconds(self) -> float:
        """How long the program counts as connected after a renewal."""
        return (self.terms.lease or self.terms.patience) if self.terms else self.patience_seconds

    @property
    def connected_until(self) -> float:
        return self.renewed_at + self.lasts_seconds

    def start_over(self, now: float) -> list[float]:
        """Ends the enrolment and returns the share that is held, which cannot rise until the program enrols again."""
        self.is_enrolled = False
        self.lease.begin_round(milliseconds(now))
        self.lease.adopt(held := self.lease.usable, self.lease.ends_at)
        return held

    def give_up(self) -> None:
        """Drops the lease and the terms, because the server has refused the program."""
        self.lease, self.terms, self.is_enrolled = Lease(0, [0.0] * len(self.fallback)), None, False
        self.renewed_at, self.has_lease = -math.inf, True

    def accept(self, now: float, terms: Terms) -> None:
        if not self.is_enrolled:
            old, rounds = self.lease, milliseconds(terms.lease) or _NEVER
            self.lease = Lease(rounds, terms.fallback)
            self.lease.begin_round(milliseconds(now))
            self.lease.assume(old.prices)
            old.fallback = terms.fallback
            old.begin_round(milliseconds(now))
            self.lease.adopt(old.usable, min(old.ends_at, milliseconds(now) + rounds))
        self.lease.fallback, self.has_lease = terms.fallback, terms.lease > 0
        self.terms, self.is_enrolled, self.heard_at = terms, True, now

    def hear(self, now: float, grant: LeaseGrant) -> None:
        self.lease.begin_round(milliseconds(now))
        self.lease.hear(grant)
        self.heard_at = now
        if grant.bits:
            self.renewed_at = max(self.renewed_at, min(grant.bid / 1000, now))

    def rates(self, k: int) -> Rates:
        """Returns the rates for the server's k-th resource."""
        rate = self.lease.usable_of(k)
        if not self.has_lease:
            silent_at = max(self.connected_until, self.patience_seconds * (self.renewed_at < 0))
            return Rates(rate, silent_at, max(rate, self.fallback[k]), math.inf)
        fallback_ends_at = self.renewed_at + self.terms.fallback_lease if self.terms else 0.0
        return Rates(rate, self.lease.ends_at / 1000, self.lease.fallback[k], fallback_ends_at)
