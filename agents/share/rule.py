"""The state that every share rule works on: its agents' costs, bounds and shares.

One object computes for one agent or for a pack of similar agents. Its state has a column for each resource, and no
agent's values may affect another's.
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

from .need import Need


@dataclass(kw_only=True)
class ShareRule(ABC):
    """The base class of every agent's rule in the share problem.

    `share`, `average`, `low` and `high` are lists with one column for each resource. A column is a float for a single
    agent, and an array for a pack. `each.minimum`, `each.maximum` and `each.where` work on both.
    `cost.of_columns(shares, j)` is the marginal cost of resource j.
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
        self.round = -1  # the round being played, or between rounds the last one played
        self._own_need: Need | None = None
        self._gone_from = self.rounds + 1
        self._weight = 0.0  # the total weight of the rounds in `average`

    @abstractmethod
    def step(self) -> None:
        """Sets `share` for the round `self.round`. Every rule must define this method.

        It is not called in an agent's first round, in which the agent takes its initial share.
        """

    def ignoring(self, signal: Any) -> Message | None:
        """Returns the message on which a cheating agent acts in place of `signal`, or None if it acts on nothing."""
        return None

    def best_share(self, prices: Sequence[Column], penalty: float | Sequence[float] = 0.0) -> list[Column]:
        """Returns the shares within the bounds that minimise cost − Σ price·x + Σ penalty/2·(x − share)².

        - `prices` has a price for each resource. If there is only one resource, its price may be a column.
        - `penalty` is one number, or a list with one for each resource. A penalty above 0 keeps the result near the
          current `share`, as in a proximal method such as ADMM.

        The result is a list with a column for each resource. `share` itself is not changed. Raises `ValueError` if a
        list has the wrong length, or if a penalty is negative or not finite. The run fails if a best share is not
        finite.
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

    def remaining_need(self, j: int) -> float:
        """Returns what the agent still needs of resource `j` as this round begins, as a share times a number of rounds.

        It is 0 if the agent has no need for that resource. In a scenario with needs, agents are never packed.
        """
        return max(self._own_need.remaining.get(j, 0.0), 0.0) if self._own_need else 0.0

    def rounds_left(self) -> int:
        """Returns the number of rounds until the agent leaves or the run ends, including this one."""
        return self._gone_from - self.round

    def set_stay(self, need: Need | None, leave: int) -> None:
        """The role calls this once, with the agent's need and the first round in which the agent is gone."""
        self._own_need, self._gone_from = need, leave

    def marginal_cost(self, j: int) -> Column:
        """Returns the marginal cost of resource `j` at the running average."""
        return self.cost.of_columns(self.average, j)

    def make_draws(self, purpose: str) -> RoundDraws:
        """Returns a seeded source of random numbers, which are the same however agents are packed.

        Its method `at(round, j)` returns a column of uniform draws between 0 and 1 for that round and resource `j`.
        `purpose` is any text. Different purposes give different draws.
        """
        return RoundDraws(self.seed, self.names, purpose, len(self.resources))

    def require_length(self, values: Sequence[float], per_resource: int = 1) -> None:
        if len(values) != per_resource * len(self.resources):
            raise BadMessageError("the signal has the wrong number of resources")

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
