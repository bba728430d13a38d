"""The agent of `safe-price` within a program: it bids its best share, or less if it has no use for so much."""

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
    """b = min(a, argmin f(x) − Ω·x), where a is `appetite`. It is `hungry` where the price, and not a, sets b."""

    band = 0.05  # the price never rests while demand changes, so it could not stay within a narrow one

    def __post_init__(self) -> None:
        super().__post_init__()
        self.appetite, self.hungry = [0.0] * len(self.resources), [0] * len(self.resources)
        self.fixed: dict[int, float] = {}  # bids that stand whatever the price, as their server is silent
        self._best = list(self.wanted)

    @classmethod
    def of(
        cls, capacity: Mapping[str, float], servers: dict[str, list[int]], weight: float | None, cost: str | None
    ) -> Self:
        """Raises `ValueError` for a bad weight or cost."""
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
        """Bids up to these from now on, for the resources `own`. False if its cost is not sound so far up."""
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
