"""An agent of `safe-price` that has a need. The more urgent its need is, the more it bids."""

import math
from dataclasses import dataclass

from .need import Need
from .safe_price import SafePrice

_STEEPNESS = 3
_LEAST_RATE, _LEAST_SLACK = 1e-3, 0.05  # these keep the urgency between 10⁻⁹ and 20
_SPARE_ROUNDS = 6  # the agent aims to meet its need this many rounds before it leaves
# The time between two updates of the urgency, and its lower and upper bounds in rounds.
_REFRESH_SECONDS, _REFRESH_ROUNDS = 180, (4, 18)
# An agent that has been granted its `min_on` multiplies its bid by `_ADVANTAGE`, and stops only when its bid falls
# below `_STOPS_BELOW` times `min_on`. So the price can fill the limit with the agents that are already on, before it
# switches on another agent that would not fit.
_ADVANTAGE, _STOPS_BELOW = 3.0, 0.8


@dataclass(kw_only=True)
class NeedBidder(SafePrice):
    """Bids according to its urgency instead of its cost. It sends neither its need nor its departure time.

    b = P·min(1, u·|Ω₀/Ω|), with the urgency u = ρ³/(1 − ρ).
    P is its `max`, Ω is the price and Ω₀ is `initial`. ρ is the fraction of its remaining stay that it would have to
    spend at P to meet its need. All agents recompute u in the same rounds, so that the price can settle in between.
    """

    round_seconds: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self._most = [min(high, ceiling) for high, ceiling in zip(self.high, self.ceiling, strict=True)]
        self._refresh = min(max(round(_REFRESH_SECONDS / self.round_seconds), _REFRESH_ROUNDS[0]), _REFRESH_ROUNDS[1])
        self._urgencies: dict[int, float] = {}
        self._known: list[float] = []  # the prices at which `wanted` is still valid

    def set_stay(self, need: Need | None, leave: int) -> None:
        super().set_stay(need, leave)
        assert need is not None
        self.need = need

    def step(self) -> None:
        # A new agent bids without waiting for a price, because the site may well have room.
        if not self._urgencies and self.need.is_all_it_uses:
            for name, own in self.servers.items():
                self.leases[name].assume((0.0,) * len(own))
        if not self._urgencies or self.round % self._refresh == 0:
            self._urgencies, self._known = {j: self._urgency(j) for j in self.need.remaining}, []
        super().step()

    def best_at(self, prices: list[float]) -> list[float]:
        if prices == self._known:
            return self.wanted
        self._known = [] if any(self.need.min_on) or not self.need.is_all_it_uses else prices
        bids = list(self.wanted if self.need.is_all_it_uses else super().best_at(prices))
        for j, urgency in self._urgencies.items():
            min_on = self.need.min_on[j]
            bid = self._most[j] * urgency * abs(self.initial[j] / prices[j]) if prices[j] < 0 else math.inf
            is_charging = min_on > 0 and self._granted(j) >= min_on
            bid *= _ADVANTAGE if is_charging else 1
            is_on = bid >= min_on * (_STOPS_BELOW if is_charging else 1) and self.need.lacks(j)
            bids[j] = min(max(bid, min_on), self._most[j]) if is_on else 0.0
        return bids

    def _granted(self, j: int) -> float:
        return next(self.leases[name].usable_of(own.index(j)) for name, own in self.servers.items() if j in own)

    def _urgency(self, j: int) -> float:
        could_take = self._most[j] * max(self.rounds_left() - _SPARE_ROUNDS, 1)
        rate = min(max(self.need.remaining[j] / could_take, _LEAST_RATE), 1.0) if could_take else 1.0
        return rate**_STEEPNESS / max(1 - rate, _LEAST_SLACK)
