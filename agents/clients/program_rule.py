"""The `safe-price` agent inside a program. It bids its best share at the price, or less if it cannot use that much."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from apportion.agents.share.safe_price import SafePrice
from apportion.formulas.convexity import Flaw, find_flaw
from apportion.formulas.cost import Cost, weighted_template
from apportion.formulas.formula import Formula
from apportion.protocol.roles.role import RoleError
from apportion.protocol.text import quote, suggest

_PRICE_SCALE = 0.01


@dataclass(kw_only=True)
class ProgramRule(SafePrice):
    """Bids b = min(a, argmin f(x) − Ω·x), where f is the cost, Ω the price and a is `appetite`.

    `hungry` marks the resources for which the price, rather than a, determines b.
    """

    band = 0.05  # the price keeps moving while demand changes, so it would leave a narrow band

    def __post_init__(self) -> None:
        super().__post_init__()
        self.appetite, self.hungry = [0.0] * len(self.resources), [0] * len(self.resources)
        self.fixed: dict[int, float] = {}  # bids that ignore the price, because their server is silent
        self._best = list(self.wanted)

    @classmethod
    def of(
        cls, capacity: Mapping[str, float], servers: dict[str, list[int]], weight: float | None, cost: str | None
    ) -> Self:
        """Builds the rule for a weight or a cost. Raises `ValueError` if that is not valid."""
        resources = list(capacity)
        template, coefficients = _read_cost(resources, weight, cost)
        own = Cost(template, resources, [coefficients])
        named = [own.names(resource) for resource in resources]
        wanted = f"cost: {quote(cost or '')} must name a resource, and be defined and convex up to the capacity"
        if own.has_kinks and not own.separable:
            raise ValueError("cost: with a max, it must be a sum with a term for each resource")
        if not any(named):
            raise ValueError(wanted)
        if cost and (flaw := _find_flaw(template, resources, coefficients, list(capacity.values()))):
            raise ValueError(f"{wanted}. It {flaw.what} near {flaw.place(resources, np.array(named))}")
        nothing = [0.0] * len(resources)
        with np.errstate(all="ignore"):
            return cls(
                names=["this program"],
                seed=0,
                rounds=0,
                resources=resources,
                formula=template,
                coefficients=[coefficients],
                minimum=[nothing],
                maximum=[[math.inf if is_named else 0.0 for is_named in named]],
                servers=servers,
                fallback=nothing,
                lease=0,
                initial=[_PRICE_SCALE] * len(resources),
                ceiling=list(capacity.values()),
            )

    def follow_limits(self, own: Sequence[int], limits: Sequence[float]) -> bool:
        """Sets the highest bids for the resources `own`. Returns False if the cost is not valid up to `limits`."""
        new = dict(zip(own, limits, strict=True))
        ceiling = [new.get(j, old) for j, old in enumerate(self.ceiling)]
        coefficients = np.ravel(self.coefficients).tolist()
        has_risen = any(most > old for most, old in zip(ceiling, self.ceiling, strict=True))
        if has_risen and _find_flaw(self.formula, self.resources, coefficients, ceiling):
            return False
        if ceiling != self.ceiling:
            with np.errstate(all="ignore"):
                self.set_ceiling(ceiling)
        return True

    def best_at(self, prices: list[float]) -> list[float]:
        self.wanted = self._best
        try:
            with np.errstate(all="ignore"):
                self._best = super().best_at(prices)
        except RoleError:  # the cost is undefined at a point that the check did not sample
            self._best = [0.0] * len(prices)
        self.hungry = [
            int(best < min(most, ceiling, high))
            for best, most, ceiling, high in zip(self._best, self.appetite, self.ceiling, self.high, strict=True)
        ]
        return [self.fixed.get(j, min(best, self.appetite[j])) for j, best in enumerate(self._best)]


def _read_cost(resources: list[str], weight: float | None, text: str | None) -> tuple[str, list[float]]:
    if text is None:
        if weight is not None and not 0 < weight < math.inf:
            raise ValueError(f"weight must be a number above 0, not {weight!r}")
        return weighted_template(resources), [weight or 1.0]
    if weight is not None:
        raise ValueError("give a weight or a cost, and not both")
    template, blanks = Formula(text).template(resources)
    for name in (blank for blank in blanks if isinstance(blank, str)):
        raise ValueError(f"cost: no resource is named {quote(name)}. {suggest(name, resources)}")
    return template, list(map(float, blanks))


def _find_flaw(template: str, resources: list[str], coefficients: list[float], most: list[float]) -> Flaw | None:
    high = np.array([most])
    return find_flaw(lambda rows: Cost(template, resources, [coefficients] * len(rows)), np.arange(1), 0 * high, high)
