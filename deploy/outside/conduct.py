"""What the observer is told of an outside program besides its shares."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from msgspec import Struct

CONDUCT = "conduct"
"""The topic of these reports. The latest stands."""

_ROUNDING = 1e-6  # of a bound, as a program may work in float32


class Breach(Struct):
    """A share that the agent's own bounds do not allow."""

    round: int
    resource: str
    amount: float


class Conduct(Struct):
    """How a program has played so far."""

    next_round: int  # the first for which it has not taken its turn
    loss: str = ""  # why it was given up in that round
    rounds_missed: int = 0  # that it skipped on some link
    rounds_out_of_bounds: int = 0
    first_breach: Breach | None = None
    refused: int = 0  # messages
    first_refusal: str = ""


class Bounds:
    """The shares that one agent may take in a round."""

    def __init__(self, agent: Mapping[str, Any], *, has_need: bool) -> None:
        """`agent` has the settings of its rule. One that has a need may stop, whatever its minimum."""
        low, self._high = (np.ravel(agent[key]) for key in ("minimum", "maximum"))
        low = np.minimum(low, agent.get("fallback", low))
        self._low = np.minimum(low, 0.0) if has_need else low
        self._units: Sequence[float] = agent.get("unit_sizes", ())  # if it takes one or none
        self._has_need = has_need

    def broken_by(self, shares: Sequence[float]) -> int | None:
        """The position of a resource whose share is not allowed."""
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
