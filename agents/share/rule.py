"""What every share rule works on: its agents' costs, bounds and shares.

One object plays one agent or a pack of like agents. Its state is a column for each resource, and agents never mix.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from apportion.formulas.best_share import best_share_within
from apportion.formulas.columns import Column, arithmetic_for, as_table
from apportion.formulas.cost import Cost
from apportion.formulas.penalized import Penalized
from apportion.protocol.messages.encoding import BadMessageError
from apportion.protocol.messages.message import Message
from apportion.protocol.roles.draws import RoundDraws
from apportion.protocol.roles.role import RoleError
from apportion.protocol.text import quote


@dataclass(kw_only=True)
class ShareRule(ABC):
    """`share`, `average`, `low` and `high` are lists with one column for each resource.

    A column is a float for a lone agent, and an array for a pack. `each.minimum`, `each.maximum` and `each.where` work
    on both. `cost.of_columns(shares, j)` is the marginal cost of resource j.
    """

    names: list[str]
    seed: int
    rounds: int
    resources: list[str]
    formula: str
    coefficients: ArrayLike  # these three have a row for each agent
    minimum: ArrayLike
    maximum: ArrayLike
    forgetting: float = 1.0  # each round multiplies the weight of the past in `average` by this

    def __post_init__(self) -> None:
        self.cost = Cost(self.formula, self.resources, self.coefficients)
        self.each = arithmetic_for(len(self.names))
        low, high = (np.asarray(bound, dtype=np.float64, order="F") for bound in (self.minimum, self.maximum))
        self.low, self.high = self.each.columns(low), self.each.columns(high)
        self.share = self.each.columns(np.clip(0.0, low, high))
        self.average = self.each.columns(np.zeros_like(low))  # over the rounds played
        self.round = -1  # the one being played, or else the last one
        self._weight = 0.0  # of the rounds in `average`

    @abstractmethod
    def step(self) -> None:
        """Sets `share` for `round`. An agent's first round has no step, and uses the share that it starts with."""

    def ignoring(self, signal: Any) -> Message | None:
        """What an agent that cheats acts on in place of this signal. None if it hears nothing at all."""
        return None

    def best_share(self, prices: Sequence[Column], penalty: float | Sequence[float] = 0.0) -> list[Column]:
        """The shares within the bounds for which cost − Σ price·x + Σ penalty/2·(x − share)² is least.

        With a `penalty` above 0 the answer stays near the present `share`, as in a proximal method such as ADMM. It may
        be a list with one for each resource. If there is only one resource, its price may be a column.
        """
        each, width = self.each, len(self.resources)
        penalties = list(penalty) if isinstance(penalty, Sequence) else [penalty] * width
        if not len(prices) == len(penalties) == width or not all(0 <= one < math.inf for one in penalties):
            raise ValueError(f"best_share needs {width} prices, one for each resource, and a penalty ≥ 0")
        if self.cost.is_quadratic and all(penalties):  # then one Newton step is exact
            best = []
            for j, amount in enumerate(self.share):
                slope, curvature = self.cost.of_columns(self.share, j), self.cost.of_columns(self.share, j, j)
                moved = amount + (prices[j] - slope) / (curvature + penalties[j])
                best.append(each.minimum(each.maximum(moved, self.low[j]), self.high[j]))
        else:
            share, low, high = map(as_table, (self.share, self.low, self.high))
            cost = Penalized(self.cost, np.array([penalties]), share) if any(penalties) else self.cost
            best = each.columns(best_share_within(cost, np.array(prices, dtype=np.float64), share, low, high))
        for column in best:
            self.require_finite(column, "the best share at these prices, which a `max` or a penalty would limit,")
        return best

    def marginal_cost(self, j: int) -> Column:
        """Of resource j, at the running average."""
        return self.cost.of_columns(self.average, j)

    def make_draws(self, purpose: str) -> RoundDraws:
        """Its `at(round, j)` is a column of uniform draws from 0 to 1, which are the same however agents are packed."""
        return RoundDraws(self.seed, self.names, purpose, len(self.resources))

    def require_length(self, values: Sequence[float], per_resource: int = 1) -> None:
        if len(values) != per_resource * len(self.resources):
            raise BadMessageError("the signal is for another number of resources")

    def require_finite(self, column: Column, what: str) -> None:
        if not self.each.all_finite(column):
            values = np.atleast_1d(column)
            row = np.isfinite(values).argmin()
            raise RoleError(f"agent {quote(self.names[row])}: {what} is {values[row]} in round {self.round}")

    def update_average(self) -> None:
        """The role calls this once in each round, after the step."""
        self._weight = weight = self.forgetting * self._weight + 1.0
        average = self.average
        for j, share in enumerate(self.share):
            average[j] += (share - average[j]) / weight
