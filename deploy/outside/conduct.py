"""What the observer is told about an outside program besides its shares, such as missed rounds and broken bounds."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from msgspec import Struct

CONDUCT = "conduct"
"""The topic of these reports. Each report replaces the one before."""

_ROUNDING = 1e-6  # the relative tolerance on a bound, because a program may compute in float32


class Breach(Struct):
    """A share that the agent's own bounds do not allow."""

    round: int
    resource: str
    amount: float


class Conduct(Struct):
    """A summary of a program's behaviour so far."""

    next_round: int  # the first round in which it has not taken its turn
    loss: str = ""  # why it was given up in that round, if it was
    rounds_missed: int = 0  # the rounds that it skipped on at least one link
    rounds_out_of_bounds: int = 0
    first_breach: Breach | None = None
    refused: int = 0  # the number of its messages that were not forwarded
    first_refusal: str = ""


class Bounds:
    """The shares that one agent may take in a round."""

    def __init__(self, agent: Mapping[str, Any], *, has_need: bool) -> None:
        """`agent` holds the settings of the agent's rule. An agent with a need may take 0, whatever its minimum."""
        low, self._high = (np.ravel(agent[key]) for key in ("minimum", "maximum"))
        low = np.minimum(low, agent.get("fallback", low))
        self._low = np.minimum(low, 0.0) if has_need else low
        self._units: Sequence[float] = agent.get("unit_sizes", ())  # set if the agent takes either one unit or none
        self._has_need = has_need

    def broken_by(self, shares: Sequence[float]) -> int | None:
        """Returns the position of the first resource whose share is not allowed, or None."""
        for j, share in enumerate(shares):
            if self._units and self._has_need:
                nearest = min(max(share, 0.0), self._units[j])
            elif self._units:
                nearest = self._units[j] if share > self._units[j] / 2 and self._high[j] > 0 else 0.0
            else:
                nearest = min(max(share, self._low[j]), self._high[j])
            if abs(share - nearest) > _ROUNDING * abs(nearest):
                return j
        return None
