"""An agent of `safe-price`, which takes a share only after its server has granted it."""

from dataclasses import dataclass
from typing import ClassVar

from msgspec.structs import replace

from apportion.formulas.columns import greater, lesser
from apportion.protocol.messages.leases import LeaseBid, LeaseCut, LeaseGrant, LeasePrice
from apportion.protocol.roles.lease import Lease

from .price_response import PriceResponse, inflated
from .rule import ShareRule


@dataclass(kw_only=True)
class SafePrice(ShareRule):
    """Bids its best share at the price, and takes as much of that bid as has been granted.

    b = argmin f(x) − Ω·x within the bounds, and x = min(b, g) while its lease lasts. Otherwise x is `fallback`.
    b is `wanted`, f is `cost`, Ω is its server's price, x is `share`, and g is what its `Lease` lets it use.
    """

    band: ClassVar[float] = 1e-4  # a flat marginal cost is made to rise by this fraction of the price

    servers: dict[str, list[int]]  # for each server, the indices of the resources that it meters
    fallback: list[float]
    lease: int  # in rounds
    initial: list[float]
    ceiling: list[float]  # replaces a missing `max`, without which a linear cost has no best share

    def __post_init__(self) -> None:
        super().__post_init__()
        self.set_ceiling(self.ceiling)
        self.leases = {name: Lease(self.lease, [self.fallback[j] for j in own]) for name, own in self.servers.items()}
        self.share, self.wanted = list(self.fallback), list(self.fallback)
        # For each resource: its server, its index at that server and its index in the problem.
        self._places = [(name, k, j) for name, own in self.servers.items() for k, j in enumerate(own)]
        self.bids: dict[str, LeaseBid] = {}  # this round's bid to each server

    def set_ceiling(self, ceiling: list[float]) -> None:
        self.ceiling, self._response = ceiling, PriceResponse(self, self.initial, ceiling, self.band)
        self._prices: list[float] = []  # the prices at which `wanted` was computed

    def step(self) -> None:
        leases, prices = self.leases, [*self.initial]
        for name, k, j in self._places:
            if announced := leases[name].prices:
                prices[j] = announced[k]
        self.wanted = best = self.best_at(prices)
        for name, own in self.servers.items():
            lease, amounts = leases[name], []
            for k, j in enumerate(own):
                fallback, ceiling = lease.fallback[k], lease.ceiling[k]
                wanted = best[j] if lease.prices else fallback
                amounts.append(greater(fallback, lesser(wanted, ceiling)))
                self.share[j] = lesser(wanted, lease.usable_of(k)) if lease.is_valid else fallback
            self.bids[name] = lease.bid(amounts, lease.number)

    def best_at(self, prices: list[float]) -> list[float]:
        if prices == self._prices or not any(lease.prices for lease in self.leases.values()):
            return self.wanted
        self._prices = prices
        return self._response.at(prices, self.wanted)

    def ignoring(self, signal: LeaseGrant) -> LeaseGrant:
        """A cheating agent treats every bid as granted, ignores cuts, and bids at an inflated price."""
        signal = replace(signal, bits=(1,) * len(signal.bits))
        if isinstance(signal, LeasePrice):
            return replace(signal, prices=inflated(signal.prices))
        return replace(signal, factors=(1.0,) * len(signal.factors)) if isinstance(signal, LeaseCut) else signal
